package main

import (
	"flag"
	"slices"
	"testing"

	"github.com/urfave/cli/v2"

	"github.com/trans-net/transnet/cmd/transnet/internal/api"
)

func TestTheCollectionsOfAGrantCanBeGivenBack(t *testing.T) {
	want := []string{"plain", "a\u200db", `"quoted"`}
	shown := collectionsOf(api.Grant{Collections: want})
	flags := flag.NewFlagSet("invite", flag.ContinueOnError)
	flags.String("collections", "", "")
	if err := flags.Set("collections", shown); err != nil {
		t.Fatal(err)
	}
	terms, err := termsOf(cli.NewContext(nil, flags, nil))
	if err != nil || !slices.Equal(terms.Collections, want) {
		t.Errorf("%s reads back as %q, %v", shown, terms.Collections, err)
	}
}
