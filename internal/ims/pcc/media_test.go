package pcc

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"mayday/internal/base/testenv"
	"mayday/internal/ims"
)

const head = "v=0\r\no=- 1 1 IN IP4 0.0.0.0\r\ns=-\r\nt=0 0\r\n"

var ue = netip.MustParseAddr("127.0.0.45")

// derive takes what follows the session's lines, with "|" for a line end.
func derive(t *testing.T, ueOffers bool, offer, answer string) []Component {
	t.Helper()
	e := exchange{offer: SDP{head + strings.ReplaceAll(offer, "|", "\r\n"), ueOffers}}
	if answer != "" {
		e.answer = SDP{head + strings.ReplaceAll(answer, "|", "\r\n"), !ueOffers}
	}
	media, err := e.media(ue)
	if err != nil || media.Preliminary != (answer == "") {
		t.Fatalf("got %+v, %v", media, err)
	}
	return media.Components
}

func TestAComponentTakesEachValueFromTheSideThatTS29213Names(t *testing.T) {
	got := derive(t, true,
		"m=audio 49170 RTP/AVP 96|c=IN IP6 2001:db8::45|b=AS:41|b=RS:600|b=RR:2000|a=rtpmap:96 AMR/8000|a=sendrecv|a=crypto:1 secret",
		"m=audio 6000 RTP/AVP 96|c=IN IP6 2001:db8::9|b=AS:30|b=RS:512|a=rtcp:7000")
	want := []Component{{
		Number: 1, Type: "audio", Status: Enabled,
		Uplink: Bandwidth{30000, true}, Downlink: Bandwidth{41000, true}, RS: Bandwidth{512, true}, RR: Bandwidth{2000, true},
		Codecs: []string{"uplink\noffer\nm=audio 49170 RTP/AVP 96\r\na=rtpmap:96 AMR/8000\r\n", "downlink\nanswer\nm=audio 6000 RTP/AVP 96\r\na=rtcp:7000\r\n"},
		Flows: []Flow{
			{1, []string{"permit out 17 from 2001:db8::9 to 2001:db8::45 49170", "permit in 17 from 2001:db8::45 49170 to 2001:db8::9 6000"}},
			{2, []string{"permit out 17 from 2001:db8::9 to 2001:db8::45 49171", "permit in 17 from 2001:db8::45 49171 to 2001:db8::9 7000"}},
		},
	}}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v", got)
	}
}

func TestFlowStatusFollowsTheDirection(t *testing.T) {
	const m = "m=audio 5000 RTP/AVP 0|"
	for _, c := range []struct {
		ueOffers      bool
		offer, answer string
		want          FlowStatus
	}{
		{true, m, "", Enabled},
		{true, m + "a=sendonly", "", EnabledUplink},
		{true, "a=recvonly|" + m, "", EnabledDownlink},
		{true, "a=inactive|" + m + "a=sendrecv", "", Enabled},
		{false, m + "a=sendonly", "", EnabledDownlink},
		{true, m, m + "a=recvonly", EnabledUplink},
		{false, m, m + "a=recvonly", EnabledDownlink},
		{true, m + "a=inactive", m + "a=sendrecv", Disabled},
		{true, m + "a=rtcp-mux", m + "a=rtcp-mux|a=inactive", Enabled},
		{true, "m=audio 0 RTP/AVP 0", "", Removed},
		{true, m, "m=audio 0 RTP/AVP 0", Removed},
		{true, m, "a=no-media", Removed},
	} {
		if got := derive(t, c.ueOffers, c.offer, c.answer)[0].Status; got != c.want {
			t.Errorf("%+v gives %v", c, got)
		}
	}
}

func TestFiltersLeaveOpenWhatIsNotKnown(t *testing.T) {
	for _, c := range []struct {
		ueOffers               bool
		offer, answer, out, in string
		flows                  int
	}{
		{true, "m=audio 5000 RTP/AVP 0|c=IN IP4 phone.invalid", "", "17 from any to 127.0.0.45 5000", "17 from 127.0.0.45 5000 to any", 2},
		{false, "m=audio 6000 RTP/AVP 0|c=IN IP4 127.0.0.9", "", "17 from 127.0.0.9 6000 to 127.0.0.45", "17 from 127.0.0.45 to 127.0.0.9 6000", 2},
		{true, "m=audio 5000 RTP/AVP 0|a=rtcp-mux", "m=audio 6000 RTP/AVP 0|c=IN IP6 ::1|a=rtcp-mux", "17 from any to 127.0.0.45 5000", "17 from 127.0.0.45 5000 to any 6000", 1},
		{true, "m=message 9 TCP/MSRP *", "m=message 2855 TCP/MSRP *|c=IN IP4 127.0.0.9", "6 from 127.0.0.9 2855 to 127.0.0.45", "6 from 127.0.0.45 to 127.0.0.9 2855", 1},
	} {
		got := derive(t, c.ueOffers, c.offer, c.answer)[0].Flows
		if len(got) != c.flows || !slices.Equal(got[0].Descriptions, []string{"permit out " + c.out, "permit in " + c.in}) {
			t.Errorf("%+v gives %v", c, got)
		}
	}
}

func TestTheSDPOfRealHandsetsGivesAudioWithABandwidth(t *testing.T) {
	files, _ := filepath.Glob(filepath.Join(testenv.Shared(t, "data/handsets/open5gs"), "*.sip"))
	found := 0
	for _, file := range files {
		data, _ := os.ReadFile(file)
		if _, body, _ := strings.Cut(string(data), "\r\n\r\n"); strings.Contains(body, "m=audio") && !strings.Contains(file, "OPTIONS") { // that has port 0
			found++
			media, err := exchange{offer: SDP{body, true}}.media(ue)
			if err != nil || media.Components[0].Type != "audio" || !media.Components[0].Downlink.Given {
				t.Errorf("%s gives %+v, %v", filepath.Base(file), media, err)
			}
		}
	}
	if found != 9 {
		t.Errorf("found %d messages with SDP", found)
	}
}

var filterRule = regexp.MustCompile(`^permit (in|out) (6|17) from (any|[0-9a-f.:]+)( [1-9]\d*)? to (any|[0-9a-f.:]+)( [1-9]\d*)?$`)

// checkMedia holds for any SDP: the filters are well formed, the size is bounded, and withdrawing it leaves nothing.
func checkMedia(t rapid.TB, offer, answer string) {
	media, _ := exchange{SDP{offer, true}, SDP{answer, false}}.media(ue)
	size := 0
	for _, c := range media.Components {
		size += len(strings.Join(c.Codecs, ""))
		for _, flow := range c.Flows {
			if len(flow.Descriptions) != 2 || !filterRule.MatchString(flow.Descriptions[0]) || !filterRule.MatchString(flow.Descriptions[1]) {
				t.Errorf("%q and %q give %q", offer, answer, flow.Descriptions)
			}
		}
	}
	authorised := authorisedFlows{}.with(media)
	if left := authorised.with(authorised.changes(Media{})); size > 50_000 || len(left) > 0 {
		t.Errorf("%q and %q give %d bytes of codec data, and leave %v", offer, answer, size, left)
	}
}

func TestAnySDPGivesWellFormedMedia(t *testing.T) {
	generate := func(t *rapid.T) string {
		text := head
		for range rapid.IntRange(0, 11).Draw(t, "streams") {
			text += fmt.Sprintf("m=%s %s %s 0\r\nc=IN %s\r\nb=%s\r\na=%s\r\n",
				pick(t, "audio", "video", "text"), pick(t, "0", "9", "5000", "65535", "6000/2"), pick(t, "RTP/AVP", "TCP/MSRP", "UDP"),
				pick(t, "IP4 127.0.0.1", "IP4 0.0.0.0", "IP6 fe80::1%lo", "IP4 to"), pick(t, "AS:99999999999", "RS:0", "RR:0"),
				pick(t, "rtcp:", "rtcp:70000", "rtcp:1 IN IP6 ::1", "rtcp-mux", "sendonly", strings.Repeat("x", 2900), strings.Repeat("x", 9000)))
		}
		return text
	}
	rapid.Check(t, func(t *rapid.T) {
		for range 2 {
			checkMedia(t, generate(t), generate(t))
		}
	})
}

func FuzzMedia(f *testing.F) {
	f.Add(head+"m=audio 5000 RTP/AVP 0\r\nc=IN IP4 127.0.0.1\r\nb=AS:41\r\na=rtcp:1 IN IP6 ::1\r\n", head+"m=audio 1 RTP/AVP 0\r\n")
	f.Fuzz(func(t *testing.T, offer, answer string) { checkMedia(t, offer, answer) })
}

func TestOnlyAValidCellBecomesAccessInfo(t *testing.T) {
	for cell, want := range map[ims.Cell]string{
		{Radio: ims.GERAN, MCC: "232", MNC: "01", Area: 0xAB, ID: 0xC}:        "3GPP-GERAN;cgi-3gpp=2320100AB000C;network-provided",
		{Radio: ims.EUTRAN, MCC: "232", MNC: "01", Area: 0x10000, ID: 1}:      "3GPP-E-UTRAN;utran-cell-id-3gpp=232010100000000001;network-provided",
		{Radio: ims.NR, MCC: "999", MNC: "99", Area: 1, ID: 2, NID: 3}:        "3GPP-NR;utran-cell-id-3gpp=9999900000100000000200000000003;network-provided",
		{Radio: ims.EUTRAN, MCC: "232", MNC: "\r\n", Area: 1, ID: 1}:          "",
		{Radio: ims.EUTRAN, MCC: "232", MNC: "01", Area: 1, ID: 0x1_000_0000}: "",
	} {
		if got := accessInfo(cell); got != want {
			t.Errorf("%v gives %q", cell, got)
		}
	}
}

func pick(t *rapid.T, options ...string) string {
	return rapid.SampledFrom(options).Draw(t, "option")
}
