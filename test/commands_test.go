package test

import (
	"net/netip"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"mayday/internal/sip"
)

func TestEveryCommandHasHelpWithAnExample(t *testing.T) {
	t.Parallel()
	overview, _ := mayday(t, "", "--help")
	commands := regexp.MustCompile(`(?m)^  ([a-z]+(?: [a-z]+)?)(?: [-<\[].*)?$`).FindAllStringSubmatch(overview, -1)
	if len(commands) < 10 {
		t.Errorf("the help names only %q", commands)
	}
	for _, command := range commands {
		name := strings.Fields(command[1])
		if help, status := mayday(t, "", append(name, "--help")...); status != 0 || !strings.Contains(help, "\n    mayday "+name[0]) {
			t.Errorf("the help for %s has no example:\n%s", name, help)
		}
	}
}

func TestTheDemoRunsAndWithKeepTakesACall(t *testing.T) {
	t.Parallel()
	demo := launch(t, t.TempDir(), binary, "demo", "--keep")
	demo.await("Still serving")
	for _, want := range []string{
		"simulators", "--- INVITE --->", "5.11.2 step 6", "dead E-CSCF",
		"OK: the PSAP knows the caller", "OK: after a 380", "OK: 999 is no emergency", "OK: the phone reported the 380", "went as they should",
		"<tel:+447700900106> is asserted", "the PSAP has the callback number tel:+447700900106",
	} {
		if !strings.Contains(demo.output.String(), want) {
			t.Errorf("the demo does not show %q", want)
		}
	}
	demo.await("sip:112@")
	command := regexp.MustCompile(`mayday (call .*)`).FindStringSubmatch(demo.output.String())[1]
	if out, status := mayday(t, t.TempDir(), strings.Fields(command+" --hold 0s")...); status != 0 {
		t.Errorf("mayday %s ended with %d and wrote:\n%s", command, status, out)
	}
	console := regexp.MustCompile(`http://(\S+)/#token=(\S+)`).FindStringSubmatch(demo.output.String())
	if _, body := (&server{process: demo, admin: netip.MustParseAddrPort(console[1])}).apiAs(console[2], "GET", "/api/v1/records"); !strings.Contains(body, "Vienna") {
		t.Errorf("the console's records are %s", body)
	}
	pcscf := regexp.MustCompile(`sip:112@(\S+)`).FindStringSubmatch(demo.output.String())[1]
	phone := peer(t)
	phone.Send(netip.MustParseAddrPort(pcscf), phone.Request(sip.MethodInvite, "sip:112@"+pcscf))
	phone.Expect("180")
	phone.Expect("200")
	if status := demo.stop(syscall.SIGINT); status != 0 {
		t.Errorf("ended with %d", status)
	}
}
