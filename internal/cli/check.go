package cli

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"mayday/internal/config"
	"mayday/internal/ims/emergency"
	"mayday/internal/ops/check"
)

type checkCommand struct {
	configFlag
	Against string `placeholder:"OLD" help:"Also show what gets another answer than under this configuration."`
	JSON    bool   `help:"Print the report as JSON, with up to 1,000 entries in each list."`
}

func (checkCommand) Help() string {
	return `It reads every file as "serve" would, and opens no socket. The exit status is 1 if the configuration is not valid. Examples:

    mayday check -c mayday.yaml
    mayday check -c new/mayday.yaml --against /etc/mayday/mayday.yaml`
}

func (c *checkCommand) Run(env *environment) error {
	report, err := c.report()
	switch {
	case err != nil && c.JSON:
		return cmp.Or[error](printJSON(env.stdout, map[string][]string{"faults": strings.Split(err.Error(), "\n")}), exitError{status: exitFailure})
	case err != nil:
		return err
	case c.JSON:
		return printJSON(env.stdout, report)
	}
	printReport(env.stdout, c.Config, report)
	return nil
}

func (c *checkCommand) report() (*check.Report, error) {
	next, err := config.Load(c.Config)
	if err != nil {
		return nil, err
	}
	report := check.Examine(next)
	if c.Against != "" {
		old, err := config.Load(c.Against)
		if err != nil {
			return nil, err
		}
		report.Changes = check.Compare(old, next)
	}
	return report, nil
}

const maxPrinted = 10

// printSection prints a heading and the first of count items, or nothing if there are none.
func printSection[T any](out io.Writer, heading string, items []T, count int, words func(T) string) {
	line := linePrinter(out)
	if count > 0 {
		line("")
		line("%s", heading)
	}
	for _, item := range items {
		line("  %s", words(item))
	}
	if count > len(items) {
		line("  and %d more; --json lists them", count-len(items))
	}
}

func printAll[T any](out io.Writer, heading string, items []T, words func(T) string) {
	printSection(out, heading, items, len(items), words)
}

func printFound[T any](out io.Writer, heading string, found check.Found[T], words func(T) string) {
	printSection(out, heading, found.First[:min(maxPrinted, len(found.First))], found.Count, words)
}

func verbatim(text string) string { return text }

func printReport(out io.Writer, path string, r *check.Report) {
	linePrinter(out)("%s is valid: %s, with %d areas and %d cells.", path, strings.Join(r.Roles, " and "), r.Areas, r.Cells)
	printAll(out, "Warnings", r.Warnings, verbatim)
	for _, list := range r.Lists {
		printAll(out, "Emergency numbers: "+list.Name, byService(list.Numbers), verbatim)
	}
	printAll(out, "Numbers that collide. An unregistered caller gets the first meaning", r.Collisions, func(meanings []check.Number) string {
		var words []string
		for _, m := range meanings {
			words = append(words, fmt.Sprintf("%s (%s)", shortService(m.Service), m.List))
		}
		return meanings[0].Number + ": " + strings.Join(words, ", ")
	})
	printAll(out, "Ordinary numbers here that are emergencies for roamers and unregistered callers", r.ForeignNumbers, func(n check.Number) string {
		return fmt.Sprintf("%s: %s (%s)", n.Number, shortService(n.Service), n.List)
	})
	printFound(out, "Areas that overlap", r.Overlaps, func(o check.Overlap) string {
		return fmt.Sprintf("%s takes %s calls from a part of %s", o.Winner, shortService(o.Service), o.Loser)
	})
	printFound(out, "Cells in no area, whose calls get the default PSAP", r.CellsInNoArea, func(c check.Cell) string {
		return fmt.Sprintf("%s (%s, row %d)", c.Cell, c.File, c.Row)
	})
	printFound(out, "Routes with no fallback", r.NoFallback, verbatim)
	if r.Changes != nil {
		printChanges(out, r.Changes)
	}
}

func printChanges(out io.Writer, c *check.Changes) {
	printAll(out, "Changed keys", c.Keys, func(key string) string {
		if slices.Contains(c.NeedRestart, key) {
			return key + " (needs a restart)"
		}
		return key
	})
	printAll(out, "Numbers that get another answer", c.Numbers, func(n check.NumberChange) string {
		return fmt.Sprintf("%s (%s): %s -> %s", n.Number, n.List, shortService(n.Old), shortService(n.New))
	})
	printAll(out, "Calls with no location get another answer", c.Defaults, describeRerouting)
	printFound(out, "Areas that get another answer", c.Areas, func(a check.AreaChange) string {
		return fmt.Sprintf("%s, as at %.5f,%.5f, %s", a.Area, a.Lat, a.Lon, describeRerouting(a.Rerouting))
	})
	printFound(out, "Cells that get another answer", c.Cells, func(c check.CellChange) string {
		return c.Cell.Cell + ", " + describeRerouting(c.Rerouting)
	})
	printFound(out, "Addresses, access points and lines that get another answer", c.Places, func(p check.PlaceChange) string {
		return fmt.Sprintf("%s (%s, row %d), %s", p.Place, p.File, p.Row, describeRerouting(p.Rerouting))
	})
	printAll(out, `Not compared, though they can give a call another answer; try calls with "mayday explain"`, c.NotCompared, verbatim)
	if len(c.Numbers)+len(c.Defaults)+c.Areas.Count+c.Cells.Count+c.Places.Count+len(c.NotCompared) == 0 {
		fmt.Fprintln(out, "\nNo number, area or cell gets another answer.")
	}
}

// describeRerouting leaves out the PSAPs with which both lists end.
func describeRerouting(r check.Rerouting) string {
	old, next := r.Old, r.New
	for len(old) > 1 && len(next) > 1 && old[len(old)-1] == next[len(next)-1] {
		old, next = old[:len(old)-1], next[:len(next)-1]
	}
	return fmt.Sprintf("%s: %s -> %s", shortService(r.Service), strings.Join(old, ", "), strings.Join(next, ", "))
}

func shortService(s emergency.Service) string {
	return cmp.Or(strings.TrimPrefix(string(s), "urn:service:"), "no emergency")
}

func byService(numbers []check.Number) (lines []string) {
	grouped := map[emergency.Service][]string{}
	for _, n := range numbers {
		grouped[n.Service] = append(grouped[n.Service], n.Number)
	}
	for _, service := range slices.Sorted(maps.Keys(grouped)) {
		lines = append(lines, fmt.Sprintf("%-16s %s", shortService(service), strings.Join(grouped[service], " ")))
	}
	return lines
}
