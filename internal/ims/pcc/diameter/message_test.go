package diameter

import (
	"bytes"
	"errors"
	"slices"
	"testing"

	"github.com/fiorix/go-diameter/v4/diam"
	"pgregory.net/rapid"

	"mayday/internal/base/testenv"
)

func TestCapturedMessagesDecodeAndEncodeToTheSameBytes(t *testing.T) {
	rows := testenv.Table(t, "data/handsets/diameter/index.tsv")
	rows = slices.DeleteFunc(rows, func(row map[string]string) bool { return row["app"] != "rx" })
	if len(rows) != 10 {
		t.Fatalf("found %d Rx messages", len(rows))
	}
	for _, row := range rows {
		data := testenv.ReadShared(t, "data/handsets/diameter/"+row["file"])
		m, err := Read(bytes.NewReader(data))
		if err != nil {
			t.Fatalf("%s: %v", row["file"], err)
		}
		if m.ApplicationID != Rx || m.CommandCode != diam.AA || m.IsRequest() != (row["request"] == "1") || (m.Result() == 2001) != (row["result"] == "2001") {
			t.Errorf("%s gives %v and the result %d", row["file"], m.Header, m.Result())
		}
		if !bytes.Equal(m.Bytes(), data) {
			t.Errorf("%s has changed", row["file"])
		}
	}
}

// The expected values are as tshark shows them.
func TestKamailiosAARReadsAsItsValues(t *testing.T) {
	m, err := Read(bytes.NewReader(testenv.ReadShared(t, "data/handsets/diameter/rx-AAR-nonipsec_to_ipsec_call-128.bin")))
	if err != nil {
		t.Fatal(err)
	}
	component := m.Groups(MediaComponentDescription)[0]
	if got := component.Groups(MediaSubComponent)[0].Text(FlowDescription); got != "permit out 17 from 192.168.101.4 1234 to 10.4.128.21 30000" {
		t.Errorf("the first flow is %q", got)
	}
	if !component.Is(MaxRequestedBandwidthUL, 41000) || m.Text(FramedIPAddress) != "\xc0\xa8\x65\x04" || !m.Groups(SubscriptionID)[0].Is(SubscriptionIDType, EndUserSIPURI) {
		t.Errorf("got %v", m.AVPs)
	}
	if len(m.Groups(UserEquipmentInfo)) > 0 {
		t.Error("ETSI's Reservation-Priority is taken for User-Equipment-Info")
	}
}

func sample() []byte {
	return Node{"a", "b"}.Request(diam.AA, "a;1;2", Node{Realm: "c"},
		ExperimentalResult.Group(VendorID.Uint(Vendor3GPP), ExperimentalResultCode.Uint(5004)),
		SubscriptionID.Group(SubscriptionIDType.Uint(1), SubscriptionIDData.Text("00101")),
		HostIPAddress.Text("\x00\x01\x7f\x00\x00\x01"), ProxyInfo.Group(OriginHost.Text("d")),
	).Bytes()
}

func TestAnExperimentalResultIsAResult(t *testing.T) {
	if m, err := Read(bytes.NewReader(sample())); err != nil || m.Result() != 5004 {
		t.Errorf("got %v, %v", m, err)
	}
}

func TestOtherProtocolsAndHugeLengthsAreFramingErrors(t *testing.T) {
	for _, start := range []string{"HTTP", "\x01\xff\xff\xfc", "\x01\x00\x00\x04"} {
		if _, err := Read(bytes.NewReader(append([]byte(start), make([]byte, 16)...))); !errors.Is(err, ErrFraming) {
			t.Errorf("%q gives %v", start, err)
		}
	}
}

// checkRead holds for any bytes: a message takes exactly its length from the stream, and can be answered.
func checkRead(t rapid.TB, data []byte) {
	stream := bytes.NewReader(data)
	m, err := Read(stream)
	if err != nil {
		return
	}
	m.Result()
	for _, id := range m.Groups(SubscriptionID) {
		id.Text(SubscriptionIDData)
	}
	answer, err := Read(bytes.NewReader(Node{"a", "b"}.Answer(m, diam.Success).Bytes()))
	if len(data)-stream.Len() != int(m.MessageLength) || err != nil || answer.Result() != diam.Success || answer.HopByHopID != m.HopByHopID {
		t.Errorf("%x is answered with %v, %v", data, answer, err)
	}
}

func TestDamagedMessagesKeepTheStreamInStep(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		for range 30 {
			data := sample()
			for range rapid.IntRange(1, 4).Draw(t, "changes") {
				data[rapid.IntRange(0, len(data)-1).Draw(t, "offset")] = rapid.Byte().Draw(t, "byte")
			}
			checkRead(t, append(data, sample()...))
		}
	})
}

func FuzzRead(f *testing.F) {
	f.Add(sample())
	f.Fuzz(func(t *testing.T, data []byte) { checkRead(t, data) })
}
