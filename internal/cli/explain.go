package cli

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"mayday/internal/config"
	"mayday/internal/ops/capture"
	"mayday/internal/ops/explain"
	"mayday/internal/ops/ladder"
	"mayday/internal/sip"
)

type explainCommand struct {
	configFlag
	File string `arg:"" optional:"" help:"A SIP message, text from a log, or a pcap or pcapng file. - is standard input."`

	Number   string `group:"In place of a file" help:"What is dialled: a number or a URI. The default is urn:service:sos."`
	Cell     string `group:"In place of a file" placeholder:"ID" help:"The cell: MCC-MNC-TAC-ECI in decimal, with NR- before it for 5G, or as a phone sends it."`
	Position string `group:"In place of a file" placeholder:"LAT,LON" help:"The position that the phone gives."`

	Caller string `enum:"unregistered,emergency,registered" default:"unregistered" placeholder:"KIND" help:"How the caller has registered: unregistered (the default), emergency or registered."`
	Home   string `placeholder:"DOMAIN" help:"A registered caller's home domain, if not that in From or the network's own."`
	At     string `placeholder:"ROLE" help:"Where the request arrives: pcscf, ecscf or lrf. The default is the first of these in the configuration."`
	CallID string `name:"call-id" placeholder:"ID" help:"Take only this call from the file."`
	JSON   bool   `help:"Print a line of JSON for each request."`
}

func (explainCommand) Help() string {
	return `It runs the code of a live call, and sends nothing. Examples:

    mayday explain -c mayday.yaml --number 112 --position 48.2085,16.3731
    mayday explain -c mayday.yaml --number 999 --caller registered --home ims.example.co.uk --cell 232-01-1-107216
    mayday explain -c mayday.yaml invite.txt
    mayday explain -c mayday.yaml trace.pcapng --json`
}

func (e *explainCommand) Run(env *environment) error {
	requests, err := e.requests()
	if err != nil {
		return err
	}
	c, err := config.Load(e.Config)
	if err != nil {
		return err
	}
	for i, req := range requests {
		answer, err := explain.Ask(c, explain.Question{Request: req, Caller: explain.Caller(e.Caller), Home: e.Home, At: e.At})
		switch {
		case err != nil:
			return exitError{exitUsage, "mayday: " + err.Error()}
		case e.JSON:
			if err := printJSON(env.stdout, answer); err != nil {
				return err
			}
		default:
			if len(requests) > 1 {
				fmt.Fprintf(env.stdout, "%s== Call-ID %s\n\n", "\n"[:min(i, 1)], ladder.Printable(answer.CallID))
			}
			printAnswer(env.stdout, answer)
		}
	}
	return nil
}

func (e *explainCommand) requests() ([]capture.Request, error) {
	described := explain.Call{Number: e.Number, Cell: e.Cell, Position: e.Position}
	if e.File == "" {
		req, err := described.Request()
		if err != nil {
			return nil, exitError{exitUsage, "mayday: " + err.Error()}
		}
		return []capture.Request{req}, nil
	}
	if described != (explain.Call{}) {
		return nil, exitError{exitUsage, "mayday: give a file, or --number, --cell and --position, not both"}
	}
	read := func() ([]byte, error) { return os.ReadFile(e.File) }
	if e.File == "-" {
		read = func() ([]byte, error) { return io.ReadAll(os.Stdin) }
	}
	file, err := read()
	if errors.Is(err, os.ErrNotExist) {
		return nil, fmt.Errorf("%w; to dial a number, write --number before it", err)
	} else if err != nil {
		return nil, err
	}
	requests, err := capture.Requests(file)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", e.File, err)
	}
	requests = slices.DeleteFunc(requests, func(m capture.Request) bool { return e.CallID != "" && m.Header.Get(sip.CallID) != e.CallID })
	if len(requests) == 0 {
		return nil, fmt.Errorf("%s: no request has that Call-ID; leave --call-id out to see them all", e.File)
	}
	return requests, nil
}

func printAnswer(out io.Writer, a *explain.Answer) {
	line := linePrinter(out)
	for _, r := range a.Reasons {
		line("%-7s %-16s %s", r.Role, r.Clause, r.Text)
	}
	if len(a.PSAPs) > 0 {
		line("")
		line("PSAPs, in order:")
	}
	for i, psap := range a.PSAPs {
		line("%3d. %s", i+1, strings.TrimSuffix(psap.URI+" through "+psap.Via, " through "))
	}
	line("")
	line("%s", cmp.Or(map[string]string{
		"forwarded": "It would leave for " + a.NextHop + ":",
		"ordinary":  "It is no emergency, and would leave for " + a.NextHop + ":",
		"ignored":   "It would be ignored.",
	}[a.Outcome], "Its sender would get:"))
	for text := range strings.Lines("\n" + strings.TrimSpace(a.Message)) {
		line("    %s", strings.TrimRight(text, "\r\n"))
	}
	for i, note := range a.Notes {
		if i == 0 {
			line("")
		}
		line("Note: %s.", note)
	}
}
