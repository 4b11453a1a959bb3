package testenv

import (
	"os/exec"
	"strings"
	"testing"
)

// Tool returns the path of an outside program, which may have other names or paths.
// Without it the test is Lacking.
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
