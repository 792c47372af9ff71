package rx

import (
	"bytes"
	"encoding/hex"
	"reflect"
	"strings"
	"testing"

	"github.com/fiorix/go-diameter/v4/diam"
	"github.com/fiorix/go-diameter/v4/diam/datatype"
	"pgregory.net/rapid"

	"mayday/internal/base/testenv"
	"mayday/internal/ims"
	"mayday/internal/ims/pcc"
	d "mayday/internal/ims/pcc/diameter"
)

func octets(text string) string {
	data, _ := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	return string(data)
}

func TestOpen5GSsAnswerHasNoIdentitiesAndPromisesNoLocation(t *testing.T) {
	m, err := d.Read(bytes.NewReader(testenv.ReadShared(t, "data/handsets/diameter/rx-AAA-nonipsec_to_ipsec_call-136.bin")))
	if err != nil {
		t.Fatal(err)
	}
	if got := readAAA(m.AVPs, false); got != (pcc.Report{}) || m.Origin().Host != "pcrf.epc.mnc001.mcc001.3gppnetwork.org" {
		t.Errorf("got %+v from %v", got, m.Origin())
	}
}

func TestEquipmentIsReadInEveryForm(t *testing.T) {
	info := func(kind uint32, value string) *diam.AVP {
		return d.UserEquipmentInfo.Group(d.UserEquipmentInfoType.Uint(kind), d.UserEquipmentInfoValue.Text(value))
	}
	for avp, want := range map[*diam.AVP]string{
		info(0, octets("53 02 99 00 71 16 84 32")): "3520990017614823",
		info(0, "3520990017614823"):                "3520990017614823",
		info(1, octets("53 02 99 00 71 16 84 32")): "", // a MAC address
		d.UserEquipmentInfoExtension.Group(d.UserEquipmentInfoIMEI.Text(octets("53 02 99 00 71 16 84 F1"))): "352099001761481",
	} {
		if got := readIMEI(d.AVPs{avp}); got != want {
			t.Errorf("%v gives %q", avp, got)
		}
	}
}

func TestUserLocationInfoGivesItsCell(t *testing.T) {
	for _, c := range []struct {
		info    string
		lowBits bool
		want    ims.Cell
	}{
		{"82 00F110 0001 00F110 0001A2D0", false, ims.Cell{Radio: ims.EUTRAN, MCC: "001", MNC: "01", Area: 1, ID: 0x1A2D0}},
		{"81 130014 F001A2D0", false, ims.Cell{Radio: ims.EUTRAN, MCC: "310", MNC: "410", ID: 0x1A2D0}},
		{"00 32F210 00AB 000C", false, ims.Cell{Radio: ims.GERAN, MCC: "232", MNC: "01", Area: 0xAB, ID: 0xC}},
		{"89 00F110 000001 00F110 00066C0000", false, ims.Cell{Radio: ims.NR, MCC: "001", MNC: "01", Area: 1, ID: 0x66C000}},
		{"89 00F110 000001 00F110 000066C000", true, ims.Cell{Radio: ims.NR, MCC: "001", MNC: "01", Area: 1, ID: 0x66C000}},
		{"87 00F110 123456789F", false, ims.Cell{Radio: ims.NR, MCC: "001", MNC: "01", ID: 0x123456789}},
		{"80 00F110 0001", false, ims.Cell{}},
		{"82 00F110 0001 00F110 0001A2", false, ims.Cell{}},
	} {
		if got := parseUserLocation(octets(c.info), c.lowBits); got != c.want {
			t.Errorf("%s gives %v", c.info, got)
		}
	}
}

func checkUserLocation(t rapid.TB, info string) {
	cell := parseUserLocation(info, false)
	if cell != (ims.Cell{}) && (len(cell.MCC) != 3 || len(cell.MNC) < 2 || cell.ID>>cell.Radio.CellBits() != 0 || parseUserLocation(info+"x", false) != cell) {
		t.Errorf("%x gives %v", info, cell)
	}
}

func TestAnyUserLocationInfoGivesACellOfTheRightWidthsOrNone(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		for range 20 {
			kind, size := rapid.SampledFrom([]byte{0, 1, 129, 130, 135, 137}).Draw(t, "type"), rapid.IntRange(0, 15).Draw(t, "size")
			info := append([]byte{kind}, rapid.SliceOfN(rapid.Byte(), size, size).Draw(t, "location")...)
			checkUserLocation(t, string(info))
		}
	})
}

func FuzzUserLocation(f *testing.F) {
	f.Add(octets("89 00F110 000001 00F110 00066C0000"))
	f.Fuzz(func(t *testing.T, info string) { checkUserLocation(t, info) })
}

func TestARARNamesTheComponentsThatLoseTheirMedia(t *testing.T) {
	rtcpOf1 := d.Flows.Group(d.MediaComponentNumber.Uint(1), d.FlowNumber.Uint(2))
	allOf2 := d.Flows.Group(d.MediaComponentNumber.Uint(2))
	withStatus := func(component, status uint32) *diam.AVP { // TS 29.214 5.3.48: 0 is active, 1 inactive
		return d.Flows.Group(d.MediaComponentNumber.Uint(component), diam.NewAVP(549, 0, 10415, datatype.Unsigned32(status)))
	}
	for _, c := range []struct {
		avps d.AVPs
		want pcc.Notice
	}{
		{d.AVPs{d.SpecificAction.Uint(2)}, pcc.Notice{Aborted: true}},
		{d.AVPs{d.SpecificAction.Uint(9), rtcpOf1, allOf2}, pcc.Notice{Lost: []int{2}}},
		{d.AVPs{d.SpecificAction.Uint(9), withStatus(1, 0)}, pcc.Notice{}},
		{d.AVPs{d.SpecificAction.Uint(9), withStatus(1, 0), withStatus(2, 1)}, pcc.Notice{Lost: []int{2}}},
		{d.AVPs{d.SpecificAction.Uint(3), allOf2}, pcc.Notice{Recovered: []int{2}}},
		{d.AVPs{d.SpecificAction.Uint(1), d.SpecificAction.Uint(6)}, pcc.Notice{}},
	} {
		if got := readRAR(c.avps, false); !reflect.DeepEqual(got, c.want) {
			t.Errorf("%v gives %+v", c.avps, got)
		}
	}
}

func TestEveryCallerHasASubscriptionID(t *testing.T) {
	for uri, want := range map[string]struct {
		kind uint32
		data string
	}{
		"":                       {2, "sip:anonymous@anonymous.invalid"},
		"sip:alice@ims.invalid":  {2, "sip:alice@ims.invalid"},
		"tel:+43-664-1234;ext=1": {0, "436641234"},
	} {
		id := aar(pcc.Request{Subscriber: uri}, pcc.Media{}, false).Groups(d.SubscriptionID)[0]
		if !id.Is(d.SubscriptionIDType, want.kind) || id.Text(d.SubscriptionIDData) != want.data {
			t.Errorf("%q gives %v", uri, id)
		}
	}
}
