package cli

import (
	"context"
	"log/slog"
	"os"
	"os/signal"
	"syscall"
	"time"

	"mayday/internal/config"
	"mayday/internal/ops/server"
)

// statsInterval is how often the counts of bad and shed messages are logged, if they have changed.
const statsInterval = time.Minute

type serveCommand struct {
	configFlag
}

func (serveCommand) Help() string {
	return "SIGHUP reloads the configuration. SIGTERM drains, and a second one stops at once.\n\nExample:\n\n    mayday serve -c examples/mayday.yaml"
}

func (s *serveCommand) Run(env *environment) error {
	hangUps := make(chan os.Signal, 1)
	signal.Notify(hangUps, syscall.SIGHUP) // first, because an unhandled SIGHUP ends the process
	defer signal.Stop(hangUps)
	c, err := config.Load(s.Config)
	if err != nil {
		return err
	}
	signal.Ignore(syscall.SIGPIPE) // the reader of the log may go away
	log := server.NewLog(env.stderr, c.Log)
	defer log.Close()
	// Libraries use the standard logger, which would wait for standard error.
	slog.SetLogLoggerLevel(slog.LevelWarn)
	slog.SetDefault(log.Logger)
	if os.Getenv("GOGC") == "" {
		keepHeadroom()
	}
	for _, warning := range c.Warnings {
		log.Warn(warning.Error())
	}
	n, err := server.Start(c, server.Options{File: s.Config, Log: log.Logger, Level: &log.Level})
	if err != nil {
		return err
	}
	defer n.Close()
	for _, e := range n.Elements() {
		for _, l := range e.Listeners() {
			side := l.Side.String()
			if l.TLS {
				side += " tls"
			}
			log.Info("listening", "role", e.Name, "side", side, "address", l.Addr.String())
		}
	}
	log.Info("ready", "version", version())

	logged := map[string]counts{}
	tick := time.Tick(statsInterval)
	for env.ctx.Err() == nil {
		select {
		case <-tick:
		case <-hangUps:
			_, _ = n.Reload(env.ctx) // Reload logs its own result
		case <-env.ctx.Done():
		}
		logCounts(log.Logger, n, logged)
	}
	log.Info("draining")
	again, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	n.Drain(again)
	log.Info("stopping")
	return nil
}

type counts struct{ refused, dropped, shed uint64 }

func logCounts(log *slog.Logger, n *server.Server, logged map[string]counts) {
	for _, e := range n.Elements() {
		stats, before := &e.Proxy.Transactions.Stats, logged[e.Name]
		now := counts{stats.Refused.Load(), stats.Dropped.Load(), stats.Shed.Load()}
		if now.refused != before.refused || now.dropped != before.dropped {
			log.Warn("malformed messages since the start", "role", e.Name, "refused", now.refused, "dropped", now.dropped)
		}
		if now.shed != before.shed {
			log.Warn("messages shed for overload since the start", "role", e.Name, "shed", now.shed)
		}
		logged[e.Name] = now
	}
}
