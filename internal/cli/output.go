package cli

import (
	"fmt"
	"io"
	"strings"

	"mayday/internal/ops/ladder"
	"mayday/internal/state/record"
)

// configFlag is how each command names its configuration.
type configFlag struct {
	Config string `short:"c" required:"" placeholder:"FILE" help:"The configuration, in YAML."`
}

// linePrinter returns a function that prints one line. What comes from a caller or a file cannot steer the terminal.
func linePrinter(out io.Writer) func(format string, values ...any) {
	return func(format string, values ...any) {
		fmt.Fprintln(out, strings.TrimRight(ladder.Printable(fmt.Sprintf(format, values...)), " "))
	}
}

func printJSON[T any](out io.Writer, value T) error {
	line, err := record.JSONLine(value)
	if err == nil {
		_, err = out.Write(line)
	}
	return err
}
