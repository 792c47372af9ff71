package test

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"mayday/internal/sip"
	"mayday/internal/sip/siptest"
)

func TestKamailioInFrontOfTheECSCFDeliversACallWithTheManualsSnippet(t *testing.T) {
	t.Parallel()
	page, err := os.ReadFile("../docs/guides/kamailio.md")
	if err != nil {
		t.Fatal(err)
	}
	phone, psap := peer(t), peer(t)
	s := serveECSCF(t, "", psap)
	snippet := regexp.MustCompile("(?s)```kamailio file=emergency.cfg\n(.*?)```").FindStringSubmatch(string(page))[1]
	config := "#!KAMAILIO\nlog_stderror=yes\nchildren=1\nauto_aliases=no\ndns=no\nrev_dns=no\ndisable_tcp=yes\nlisten=LISTEN\n"
	for _, module := range []string{"tm", "sl", "rr", "pv", "textops", "siputils"} {
		config += `loadmodule "` + module + ".so\"\n"
	}
	config += "request_route {\n if (has_totag()) { if (loose_route()) { t_relay(); } exit; }\n route(EMERGENCY);\n sl_send_reply(404, \"Ordinary\");\n}\n" +
		strings.ReplaceAll(snippet, "127.0.0.1:5070", s.ecscf.String())
	_, front := kamailio(t, filepath.Join(writeFiles(t, "front.cfg", config), "front.cfg"))

	for uri, want := range map[string]string{"sip:122@ims.example.at;user=phone": "fire", "tel:112;phone-context=a.example": "city", sos + ".police": "city"} {
		call := siptest.Connect(phone.Peer, front, phone.Request(sip.MethodInvite, uri, cityCell, "Route: <sip:orig@scscf.invalid;lr>"), psap.Peer)
		call.Invite.Want(t, sip.Route, "<"+psap.URI(want)+";lr>")
		siptest.Transact(call.Callee, call.Caller, sip.MethodBye)
	}
	phone.Send(front, phone.Request(sip.MethodInvite, "sip:1120@ims.example.at"))
	phone.Expect("404")
}
