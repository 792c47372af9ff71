package server

import (
	"fmt"
	"io"
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"mayday/internal/config"
	"mayday/internal/state/record"
)

func TestAStuckLogDropsLinesAndSaysHowMany(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		reader, writer := io.Pipe()
		log := NewLog(writer, config.Log{})
		for range 2 * logQueue {
			log.Info("a line") // would wait for ever on the pipe
		}
		go func() {
			log.Close()
			writer.Close()
		}()
		out, _ := io.ReadAll(reader)
		lines := strings.Count(string(out), "a line")
		if lines < logQueue || lines > logQueue+1 || !strings.Contains(string(out), fmt.Sprint("lines_dropped=", 2*logQueue-lines)) {
			t.Errorf("wrote %d lines, ending with %s", lines, out[len(out)-200:])
		}
	})
}

func TestAFloodOfOneWarningIsCutShortAndCrowdsOutNoOther(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var out strings.Builder
		log := NewLog(&out, config.Log{Level: slog.LevelError})
		for range 2 {
			for range 10 * maxRepeats {
				log.With("role", record.RoleECSCF).Error("a flood")
			}
			log.Error("another")
			time.Sleep(1500 * time.Millisecond)
		}
		log.Close()
		for text, want := range map[string]int{"a flood": 2 * maxRepeats, "another": 2, fmt.Sprint("lines_dropped=", 9*maxRepeats): 2} {
			if got := strings.Count(out.String(), text); got != want {
				t.Errorf("%q was logged %d times, want %d", text, got, want)
			}
		}
	})
}

func TestALongValueIsCutShortInTheLog(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var out strings.Builder
		log := NewLog(&out, config.Log{JSON: true})
		log.Info("a line", "method", strings.Repeat("X", 60_000))
		log.Close()
		if got := strings.Count(out.String(), "X"); got != maxLogValue {
			t.Errorf("%d bytes of it were logged", got)
		}
	})
}
