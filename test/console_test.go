package test

import (
	"fmt"
	"math"
	"strings"
	"syscall"
	"testing"

	"github.com/chromedp/chromedp"

	"mayday/internal/base/testenv"
	"mayday/internal/sip"
	"mayday/internal/sip/siptest"
)

const hostileName = `<script>document.title='broken'</script><img src=x onerror=alert(1)>`

// The positions and their areas are rows of kansas-points.tsv.
func TestTheConsoleInChromium(t *testing.T) {
	t.Parallel()
	kansas, phone, gone, psap := testenv.Shared(t, "data/psap-boundaries/kansas-psap.geojson"), peer(t), closedPeer(t), peer(t)
	b := openBrowser(t)
	s := serve(t, withAdmin+fmt.Sprintf(`
network: {plmn: 310-260}
pcscf: {listen: 127.0.0.1:0}
ecscf: {listen: 127.0.0.1:0}
routing: {default: %q, areas: {file: %q, psap: [%q, %q]}}`, psap.URI("state"), kansas, gone.URI("psap-{id}"), psap.URI("backup-{id}")))
	invite := func(from, position string) *sip.Message {
		return withLocation(phone.Request(sip.MethodInvite, "tel:911", "From: "+from+";tag=1"), point(position))
	}
	for from, position := range map[string]string{"<tel:+17855550101>": "39.39683 -100.28495", "<tel:+17855550102>": "38.83376 -95.33486", "<tel:+17855550103>": "45 -100"} {
		ended := siptest.Connect(phone.Peer, s.access, invite(from, position), psap.Peer)
		siptest.Transact(ended.Caller, ended.Callee, sip.MethodBye)
	}

	b.do(chromedp.Navigate("http://" + s.admin.String() + "/"))
	b.shows("main", "Token")
	b.enter(s.token())
	b.shows("#recent", "SHERIDAN", "DOUGLAS", "default route")
	b.shows("#live", "No call is in progress")
	call := siptest.Connect(phone.Peer, s.access, invite(`"`+hostileName+"\u202e"+`" <sip:a@b>`, "37.71719 -97.48364"), psap.Peer)
	b.shows("#live", hostileName+"\ufffd", "Sedgwick", "backup-101@"+psap.Addr.String(), "in progress")
	wantNoMarkup(b, "calls")

	b.click("#live a")
	b.shows("dl", hostileName, "answered", "dialled as 911", "37.71719, -97.48364")
	b.shows(".ladder", "Caller", "P-CSCF", "E-CSCF", "psap-101", "backup-101", "INVITE", "200")
	b.shows("table", "5.2.10.1", "5.11.2 step 6", "the position lies in Sedgwick")
	wantNoMarkup(b, "call")

	b.click("dl a")
	b.shows(".wide dl", hostileName)
	if n := evaluate[int](b, "document.querySelectorAll('.map [data-name]').length"); n != 111 {
		t.Errorf("the map has %d areas", n)
	}
	b.shows(".map .chosen", "Sedgwick")
	b.shows(".map:has(.dot.caller)", "Sedgwick")
	b.click(".dot.caller")
	b.shows("#answer ol", gone.URI("psap-101")+psap.URI("backup-101")+psap.URI("state"))
	var lat, lon float64
	if _, err := fmt.Sscanf(evaluate[string](b, "document.querySelector('input').value"), "%f, %f", &lat, &lon); err != nil || math.Hypot(lat-37.71719, lon+97.48364) > 0.02 {
		t.Errorf("a click on the caller is taken for %f, %f", lat, lon)
	}
	b.enter("38.83376, -95.33486")
	b.shows("#answer", "DOUGLAS", "backup-23@")
	wantNoMarkup(b, "map")
	psap.ExpectNothing(0)

	first := s.record("5550101")
	posing := siptest.Connect(phone.Peer, s.access, invite(`"`+first.ID+`" <sip:posing@b>`, "45 -100"), psap.Peer)
	siptest.Transact(posing.Caller, posing.Callee, sip.MethodBye)
	s.record("posing")
	b.do(chromedp.Navigate("http://" + s.admin.String() + "/?#call?id=" + first.ID))
	b.shows("dl", "+17855550101")

	siptest.Transact(call.Caller, call.Callee, sip.MethodBye)
	b.click("nav a[href='#calls']")
	b.shows("#live", "No call is in progress")
	b.enter("(785) 555-0102")
	b.shows("#recent", "!SHERIDAN", "DOUGLAS", "!SHERIDAN")

	s.reload(`"reloaded"`, s.edited("probe_interval: 0s", "probe_interval: 300ms")...)
	b.click("nav a[href='#peers']")
	b.shows("tbody", "downsip:"+gone.Addr.String(), "upsip:"+s.ecscf.String())
	b.shows("#health", " down")
	b.picture("peers")
	if log := b.log.String(); log != "" {
		t.Errorf("the browser has logged:\n%s", log)
	}
	if foreign := evaluate[[]string](b, "performance.getEntriesByType('resource').map(r => r.name).filter(url => !url.startsWith(location.origin))"); len(foreign) > 0 {
		t.Errorf("the page has loaded %q", foreign)
	}

	b.do(chromedp.Navigate("http://" + s.admin.String() + "/?again#token=wrong"))
	b.shows("main", "That token is not this node's")
	b.do(chromedp.Navigate("http://" + s.admin.String() + "/#token=" + s.token()))
	b.shows("#recent", "DOUGLAS")
	if address := evaluate[string](b, "location.href"); strings.Contains(address, s.token()) {
		t.Errorf("the token stays in %s", address)
	}
	s.stop(syscall.SIGTERM)
	b.shows("#health", "Not updated since")
	if log := s.output.String(); strings.Contains(log, "script") || strings.Contains(log, "7855550") || strings.Contains(log, "37.717") {
		t.Error("the log has an identity or a position")
	}
}

func wantNoMarkup(b *browser, view string) {
	b.t.Helper()
	b.picture(view)
	if !evaluate[bool](b, "document.title === 'Mayday' && !document.querySelector('main script, main img')") {
		b.t.Errorf("in the view %s, a caller's name has become markup", view)
	}
}
