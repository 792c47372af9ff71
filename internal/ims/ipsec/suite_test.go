package ipsec

import (
	"bytes"
	"crypto/hmac"
	"crypto/md5"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"mayday/internal/base/testenv"
	"mayday/internal/ims"
	"mayday/internal/sip"
	"mayday/internal/sip/auth"
)

const ck, ik = "000102030405060708090a0b0c0d0e0f", "101112131415161718191a1b1c1d1e1f"

func unhex(t *testing.T, text string) []byte {
	t.Helper()
	data, err := hex.DecodeString(text)
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func TestKeysAreExpandedAsAnnexISays(t *testing.T) {
	// The salts end what `printf '\x58AES_GMAC_SALT\x00\x0d' | openssl mac -digest SHA256 -macopt hexkey:$CK$IK HMAC`
	// prints, and the same for '\x59AES_GCM_SALT\x00\x0c'.
	for suite, want := range map[Suite][2]string{
		{HMACMD5, NoCipher}:   {ik, ""},
		{HMACSHA1, AESCBC}:    {ik + "00000000", ck},
		{HMACMD5, TripleDES}:  {ik, ck + "0001020304050607"},
		{AESGMAC, NoCipher}:   {ik + "7040f6a2", ""},
		{NoAlgorithm, AESGCM}: {"", ck + "99ca2318"},
	} {
		integrity, encryption := Keys{Key(unhex(t, ck)), Key(unhex(t, ik))}.Expand(suite)
		if got := [2]string{hex.EncodeToString(integrity), hex.EncodeToString(encryption)}; got != want {
			t.Errorf("%s: got %q, want %q", suite, got, want)
		}
	}
}

func TestTheESPOfARealHandsetVerifiesWithOurKeysPortsAndSPIs(t *testing.T) {
	message := func(name string) sip.Header {
		m, err := sip.Parse(testenv.ReadShared(t, "data/handsets/"+name))
		if err != nil {
			t.Fatal(err)
		}
		return m.Header
	}
	challenge := message("esp/401-to-ue.sip")
	phone := ParseList(message("open5gs/samsung-sm-t515-REGISTER-ipsec_reg-279.sip").List(ims.SecurityClient))[0]
	pcscf, digest := ParseList(challenge.List(ims.SecurityServer))[0], auth.ParseValue(challenge.Get(sip.WWWAuthenticate))
	set := Set{
		End{netip.MustParseAddr("10.4.128.21"), pcscf.Parameters}, End{netip.MustParseAddr("192.168.101.5"), phone.Parameters},
		pcscf.Suite, Keys{Key(unhex(t, digest.Get("ck"))), Key(unhex(t, digest.Get("ik")))},
	}
	key, _ := set.Keys.Expand(set.Suite)
	sas, rows := set.SAs(), testenv.Table(t, "data/handsets/esp/hmac-md5-96-null.tsv")
	for _, row := range rows {
		packet := unhex(t, row["esp_hex"])
		signed, icv := packet[:len(packet)-12], packet[len(packet)-12:]
		mac := hmac.New(md5.New, key)
		mac.Write(signed)
		if !bytes.HasPrefix(mac.Sum(nil), icv) {
			t.Errorf("frame %s does not verify", row["frame"])
		}
		sa := SA{
			From: netip.AddrPortFrom(netip.MustParseAddr(row["src"]), binary.BigEndian.Uint16(packet[8:])),
			To:   netip.AddrPortFrom(netip.MustParseAddr(row["dst"]), binary.BigEndian.Uint16(packet[10:])),
			SPI:  binary.BigEndian.Uint32(packet), Inbound: row["dst"] == "10.4.128.21",
		}
		if !slices.Contains(sas[:], sa) {
			t.Errorf("frame %s is on %+v, which is none of %+v", row["frame"], sa, sas)
		}
	}
	if len(rows) != 10 {
		t.Errorf("%d packets", len(rows))
	}
}

func TestKeysCannotBePrintedOrLogged(t *testing.T) {
	set := Set{Keys: Keys{CK: Key(bytes.Repeat([]byte{0xab}, 16)), IK: Key(bytes.Repeat([]byte{0xab}, 16))}}
	var out bytes.Buffer
	fmt.Fprintf(&out, "%v %+v %#v %x", set, set, set, set.Keys)
	slog.New(slog.NewJSONHandler(&out, nil)).Info("", "set", set)
	if text := out.String(); strings.Contains(text, "abab") || strings.Contains(text, "0xab") || strings.Contains(text, "171,171") || strings.Contains(text, "171 171") {
		t.Errorf("wrote %s", text)
	}
}
