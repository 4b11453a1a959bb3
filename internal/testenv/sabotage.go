package testenv

import (
	"encoding/json"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

// Sabotaged runs `go test` with the given arguments on a build in which some text of a file is replaced, and returns
// the output. The source stays as it is. Callers use it to show that a test catches a given bug.
func Sabotaged(t *testing.T, file, old, replacement string, args ...string) []byte {
	t.Helper()
	source, err := os.ReadFile(file)
	if err != nil || strings.Count(string(source), old) != 1 {
		t.Fatalf("%s must have %q exactly once: %v", file, old, err)
	}
	changed, overlay := filepath.Join(t.TempDir(), "changed.go"), filepath.Join(t.TempDir(), "overlay.json")
	listing, errEncode := json.Marshal(struct{ Replace map[string]string }{map[string]string{file: changed}})
	errChanged := os.WriteFile(changed, []byte(strings.Replace(string(source), old, replacement, 1)), 0o600)
	if err := errors.Join(errEncode, errChanged, os.WriteFile(overlay, listing, 0o600)); err != nil {
		t.Fatal(err)
	}
	test := exec.CommandContext(t.Context(), Tool(t, "go"), append([]string{"test", "-vet=off", "-overlay", overlay}, args...)...)
	test.Env = append(os.Environ(), "TMPDIR="+t.TempDir())
	output, _ := test.CombinedOutput() // the caller looks for the failure
	return output
}
