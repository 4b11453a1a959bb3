// Package testenv decides which tests run on this machine. CI runs them all. Elsewhere a test
// that is long, or lacks something, skips and says why.
package testenv

import (
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"
)

// CI reports whether every test must run, as under .ci/run.
func CI() bool { return os.Getenv("CI") == "true" }

// Long reports whether this run includes the long tests.
func Long() bool { return (longTag || CI()) && !testing.Short() }

// SkipUnlessLong keeps a test out of a plain run.
func SkipUnlessLong(t testing.TB) {
	t.Helper()
	if !Long() {
		t.Skip("a long test: run it with -tags long, and without -short")
	}
}

// Lacking ends a test that cannot run on this machine: by a skip, or in CI by a failure.
func Lacking(t testing.TB, format string, args ...any) {
	t.Helper()
	reason := fmt.Sprintf(format, args...)
	if CI() {
		t.Fatal(reason)
	}
	t.Skip(reason)
}

// Tool returns the path of an external program, trying each name in turn. If none is found, it calls Lacking.
func Tool(t testing.TB, name string, others ...string) string {
	t.Helper()
	names := append([]string{name}, others...)
	for _, name := range names {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	Lacking(t, "this test needs %s, and cannot find it", strings.Join(names, " or "))
	return ""
}
