package server

import (
	"crypto/rand"
	"errors"
	"io/fs"
	"os"
	"strings"
)

func readToken(path string) (string, error) {
	text, err := os.ReadFile(path)
	return strings.TrimSpace(string(text)), err
}

func (s *Server) loadOrMakeToken(path string) (string, error) {
	if token, err := readToken(path); token != "" || err != nil && !errors.Is(err, fs.ErrNotExist) {
		return token, err
	}
	// WriteFile does not change the mode of a file that exists.
	if info, err := os.Stat(path); err == nil && info.Mode().IsRegular() {
		if err := os.Chmod(path, 0o600); err != nil {
			return "", err
		}
	}
	token := rand.Text()
	s.options.Log.Info("making a token for the admin interface", "file", path)
	return token, os.WriteFile(path, []byte(token+"\n"), 0o600)
}

// tokenFileChanged reports whether the token in use is no longer the one in its file.
func (s *Server) tokenFileChanged() bool {
	c := s.config.Admin
	if c == nil || c.Token != "" {
		return false
	}
	token, _ := readToken(c.TokenFile)
	return token != s.token
}
