// Command intercepted serves mayday.yaml with one more interceptor at the end of the E-CSCF's list.
package main

import (
	"context"
	"log"
	"log/slog"
	"os"
	"os/signal"
	"syscall"

	"mayday/internal/config"
	"mayday/internal/ops/server"
	"mayday/internal/sip/proxy"
	"mayday/internal/state/record"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM)
	defer stop()
	c, err := config.Load("mayday.yaml")
	if err != nil {
		log.Fatal(err)
	}
	logger := slog.New(slog.NewJSONHandler(os.Stderr, nil))
	s, err := server.Start(c, server.Options{Log: logger, Intercept: func(role string, own []proxy.Interceptor) []proxy.Interceptor {
		if role == record.RoleECSCF {
			return append(own, example)
		}
		return own
	}})
	if err != nil {
		log.Fatal(err)
	}
	defer s.Close()
	logger.Info("ready")
	<-ctx.Done()
}
