package proxy_test

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"
	"testing/synctest"

	"mayday/internal/base/testenv"
	"mayday/internal/sip"
	"mayday/internal/sip/siptest"
)

// allowed reads the handling that the table gives a message, as it applies to a proxy.
func allowed(handling string) []string {
	switch {
	case strings.Contains(handling, "proxy forwards"), strings.HasSuffix(handling, "at UAS"), strings.HasPrefix(handling, "ignore"):
		return []string{"accept"}
	case handling == "error":
		return []string{"400"}
	}
	handling, _, _ = strings.Cut(handling, " at proxy")
	return strings.Split(handling, " or ")
}

// replay gives the proxy one datagram, in memory, and returns what it did and what it forwarded.
func (w *world) replay(data string) (string, *siptest.Packet) {
	senders := []*siptest.Peer{w.caller, w.network.Peer("127.0.0.2:5050"), w.network.Peer("127.0.0.2:6050")} // wherever Via says
	w.caller.SendRaw(w.network.Access, data)
	synctest.Wait()
	if forwarded := w.first.NextNew(0); forwarded != nil {
		w.first.ExpectNothing(0)
		return "accept", forwarded
	}
	for _, sender := range senders {
		if res := sender.NextNew(0); res != nil {
			return fmt.Sprint(int(res.Status)), nil
		}
	}
	if stats := &w.proxy.Transactions.Stats; stats.Stray.Load() == 1 {
		return "stray", nil
	} else if stats.Dropped.Load() == 1 {
		return "drop", nil
	}
	return "lost without being counted", nil
}

func TestTheTortureMessagesOfRFC4475AndRFC5118(t *testing.T) {
	// These are sound, and belong to a dialog, a transaction or an element that the proxy does not know or is.
	elsewhere := map[string]string{
		"wsinv": "481", "via-received-param-with-delim": "481", "mult-ip-in-header": "481",
		"unreason": "stray", "noreason": "stray",
	}
	rows := testenv.Table(t, "data/sip-rfc4475/expected.tsv")
	if len(rows) != 61 {
		t.Fatalf("the table has %d rows", len(rows))
	}
	for _, row := range rows {
		name := regexp.MustCompile(`/(.*)\.dat`).FindStringSubmatch(row["name"])[1]
		data := string(testenv.ReadShared(t, "data/sip-rfc4475/"+row["name"]))
		t.Run(name, func(t *testing.T) {
			run(t, func(w *world) {
				got, forwarded := w.replay(data)
				switch got {
				case elsewhere[name]:
					got = "accept"
				case "stray":
					got = "drop"
				}
				if !slices.Contains(allowed(row["handling"]), got) {
					t.Errorf("got %s, want %s (%s)", got, row["handling"], row["why"])
				}
				if forwarded != nil {
					checkForwarded(t, data, forwarded)
				}
			})
		})
	}
}

// checkForwarded checks that the request line is sound, and that all but the proxy's own fields left as they came.
func checkForwarded(t *testing.T, data string, forwarded *siptest.Packet) {
	if line, _, _ := strings.Cut(forwarded.Raw, "\r\n"); !regexp.MustCompile(`^\S+ [^\s<>]+ SIP/2.0$`).MatchString(line) || strings.Contains(forwarded.Raw, ":::") {
		t.Errorf("forwarded a fault:\n%s", forwarded.Raw)
	}
	original, _ := sip.Parse([]byte(strings.ReplaceAll(data, ":::", "::")))
	for _, m := range []*sip.Message{original, forwarded.Message} {
		for _, name := range []sip.Name{sip.Via, sip.RecordRoute, sip.MaxForwards, sip.ContentLength} {
			m.Header.Remove(name)
		}
	}
	if forwarded.String() != original.String() {
		t.Errorf("got\n%s\nwant\n%s", forwarded, original)
	}
}

func TestHandsetRequestsAreForwardedByteForByte(t *testing.T) {
	forwardedAny := false
	for _, row := range testenv.Table(t, "data/handsets/open5gs/index.tsv") {
		data := string(testenv.ReadShared(t, "data/handsets/"+row["file"]))
		if m, _ := sip.Parse([]byte(data)); !m.IsRequest() || sip.Tag(m.Header.Get(sip.To)) != "" {
			continue
		}
		run(t, func(w *world) {
			got, forwarded := w.replay(data)
			if forwarded == nil {
				t.Fatalf("%s: %s", row["file"], got)
			}
			checkForwarded(t, data, forwarded)
			forwardedAny = true
		})
	}
	if !forwardedAny {
		t.Error("no request was found")
	}
}

// FuzzProxy checks, by way of run, that no message causes a panic or leaves state behind.
func FuzzProxy(f *testing.F) {
	f.Add("INVITE tel:112 SIP/2.0\r\nv: SIP/2.0/UDP a;branch=z9hG4bK1\r\nf: <tel:1>;tag=1\r\nt: tel:112\r\ni: 1\r\nCSeq: 1 INVITE\r\n"+
		"m: <sip:a>\r\nRecord-Route: <sip:b;lr>\r\n\r\n", uint16(200))
	f.Fuzz(func(t *testing.T, data string, status uint16) {
		run(t, func(w *world) {
			if _, forwarded := w.replay(data); forwarded != nil {
				w.first.Respond(forwarded, sip.Status(status))
			}
		})
	})
}
