package server

import (
	"context"
	"errors"
	"slices"
	"strings"

	"mayday/internal/config"
)

// Reload reads the configuration file again, with all that it names, and gives it to the node. If anything is wrong, or
// ctx ends first, nothing changes. It returns the keys that have changed and need a restart.
func (s *Server) Reload(ctx context.Context) ([]string, error) {
	if s.options.File == "" {
		return nil, errors.New("this node has no configuration file")
	}
	return s.reload(ctx, func() (*config.Config, error) { return config.Load(s.options.File) })
}

func (s *Server) reload(ctx context.Context, load func() (*config.Config, error)) ([]string, error) {
	s.reloading.Lock()
	defer s.reloading.Unlock()
	var tokenChanged bool
	needsRestart, err := s.Node.Reload(ctx, func() (*config.Config, error) {
		tokenChanged = s.tokenFileChanged() // here, because it reads a disk that may hang
		return load()
	})
	if err != nil {
		return nil, err
	}
	if tokenChanged && !slices.Contains(needsRestart, "admin.token_file") {
		needsRestart = append(needsRestart, "admin.token_file")
	}
	if len(needsRestart) > 0 {
		s.options.Log.Warn("these settings have changed, and need a restart", "keys", strings.Join(needsRestart, ", "))
	}
	if s.options.Level != nil {
		s.options.Level.Set(s.Config().Log.Level)
	}
	s.options.Log.Info("reloaded")
	s.scheduleTestCalls()
	return needsRestart, nil
}
