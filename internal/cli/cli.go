// Package cli is the command line: one file a command.
package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"

	"github.com/alecthomas/kong"
)

// The exit statuses.
const (
	exitOK = iota
	exitFailure
	exitUsage
)

// exitError is a failure with an exit status of its own. Its text is empty if the command has reported it.
type exitError struct {
	status int
	text   string
}

func (e exitError) Error() string { return e.text }

type commands struct {
	Init    initCommand    `cmd:"" help:"Write a configuration for a network."`
	Check   checkCommand   `cmd:"" help:"Validate a configuration, and show what it or a change to it amounts to."`
	Explain explainCommand `cmd:"" help:"Say where a call would go, and why, without sending anything."`
	Serve   serveCommand   `cmd:"" help:"Run the roles that a configuration file names."`
	Call    callCommand    `cmd:"" help:"Place a call as a handset does, through any P-CSCF."`
	PSAP    psapCommand    `cmd:"" name:"psap" help:"Be a simulated PSAP, and print each call that arrives."`
	Load    loadCommand    `cmd:"" help:"Simulate many callers, a flood, or a network that answers everything."`
	Demo    demoCommand    `cmd:"" help:"Place emergency calls through the real roles to simulated PSAPs, all on loopback."`
	Version versionCommand `cmd:"" help:"Print the version."`
}

// environment is what a command runs in.
type environment struct {
	ctx            context.Context // ends on SIGINT or SIGTERM
	stdout, stderr io.Writer
}

// Main runs a command line, given without the program's name, and returns the exit status.
func Main(args []string, stdout, stderr io.Writer) int {
	helped := false
	parser := kong.Must(&commands{}, kong.Name("mayday"), kong.Writers(stdout, stderr), kong.Exit(func(int) { helped = true }),
		kong.WithHyphenPrefixedParameters(true), // as in --position -33.9,151.2
		kong.Description("The emergency-call core of an IMS network: P-CSCF, E-CSCF and LRF by 3GPP TS 24.229."))
	if len(args) == 0 || args[0] == "help" {
		args = append(args[min(1, len(args)):len(args):len(args)], "--help")
	}
	command, err := parser.Parse(args)
	if helped {
		return exitOK
	}
	if err != nil {
		fmt.Fprintf(stderr, "mayday: %v\nRun \"mayday --help\" for the commands and their flags.\n", err)
		return exitUsage
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	err = command.Run(&environment{ctx, stdout, stderr})
	if err == nil {
		return exitOK
	}
	failure, ok := errors.AsType[exitError](err)
	if !ok {
		failure = exitError{exitFailure, err.Error()}
	}
	if failure.text != "" {
		fmt.Fprintln(stderr, failure.text)
	}
	return failure.status
}
