package httpguard

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
)

// tokenFile names the token's file for a loopback HOST:PORT. It uses the port, which is all a client knows of a node.
func tokenFile(addr string) (string, error) {
	_, port, err := net.SplitHostPort(addr)
	if err != nil {
		return "", err
	}
	dir, err := os.UserCacheDir()
	return filepath.Join(dir, "transnet", "api-"+port+".token"), err
}

// writeToken saves the token, or a new one, in a file that only the server's own user and root can read.
func (s *Server) writeToken() error {
	token := cmp.Or(s.Guard.Token, rand.Text())
	file, err := tokenFile(s.Addr())
	if err == nil {
		err = errors.Join(os.MkdirAll(filepath.Dir(file), 0o700), os.RemoveAll(file))
	}
	if err == nil {
		err = os.WriteFile(file, []byte(token+"\n"), 0o600)
	}
	if err != nil {
		return fmt.Errorf("cannot write the API's token: %w", err)
	}
	s.Guard.Token, s.Guard.TokenFile = token, file
	return nil
}

// FindToken returns the token that a server of this user has written for a HOST:PORT, or nothing.
func FindToken(addr string) string {
	file, err := tokenFile(addr)
	if err != nil || !namesLoopback(addr) {
		return ""
	}
	token, _ := os.ReadFile(file) // without it, the server's refusal says what to do
	return strings.TrimSpace(string(token))
}
