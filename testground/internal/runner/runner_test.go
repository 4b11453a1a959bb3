package runner

import (
	"context"
	"fmt"
	"log"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/trans-net/transnet/testground/internal/instance"
)

// TestMain lets the test binary stand in for a plan that behaves as its parameter says.
func TestMain(m *testing.M) {
	env, err := instance.ParseEnv(os.Getenv)
	if err != nil {
		os.Exit(m.Run())
	}
	const success = `{"event":{"success_event":{"group":"nodes"}}}`
	switch env.Params["does"] {
	case "print only":
		fmt.Println(success)
		return
	case "print twice":
		fmt.Println(success)
	case "die":
		panic("out of luck")
	}
	_ = instance.Invoke(context.Background(), env, os.Stdout, func(ctx context.Context, in *instance.Instance) (err error) {
		switch env.Params["does"] {
		case "meet":
			_, err = in.Meet(ctx, "all")
		case "fail":
			err = fmt.Errorf("wrong owner")
		}
		return err
	})
}

func TestGrading(t *testing.T) {
	for _, c := range []struct{ first, second, want string }{
		{"meet", "meet", "<nil>"},
		{"meet", "fail", "instance 1: wrong owner"},
		{"meet", "die", "panic: out of luck"},
		{"nothing", "print twice", "instance 1: printed 2 outcomes"},
		{"nothing", "print only", "2 instances published 1 events"},
	} {
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		err := Run{
			Binary: os.Args[0], Plan: "plan", Case: "case", Outputs: t.TempDir(), Log: log.New(t.Output(), "", 0),
			Params: []map[string]string{{"does": c.first}, {"does": c.second}},
		}.Execute(ctx)
		cancel()
		if !strings.Contains(fmt.Sprint(err), c.want) {
			t.Errorf("%s and %s gave %v, want %s", c.first, c.second, err, c.want)
		}
	}
}
