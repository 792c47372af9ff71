package migrate

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"mayday/internal/base/codec"
	"mayday/internal/base/testenv"
	"mayday/internal/state/store"
)

const core, access = 0, 1

// fixture returns the value of each kind in a state file that the last release of format 1 wrote.
// The values that the tests expect are those that its own decoders read there.
func fixture(t testing.TB, name string) map[store.Kind][]byte {
	t.Helper()
	packed, err := os.ReadFile(filepath.Join(testenv.Root(t), "test", "testdata", "stored", name))
	if err != nil {
		t.Fatal(err)
	}
	unpacked, err := gzip.NewReader(bytes.NewReader(packed))
	if err != nil {
		t.Fatal(err)
	}
	var stored struct{ File []byte }
	if err := json.NewDecoder(unpacked).Decode(&stored); err != nil {
		t.Fatal(err)
	}
	path := filepath.Join(t.TempDir(), "mayday.db")
	if err := os.WriteFile(path, stored.File, 0o600); err != nil {
		t.Fatal(err)
	}
	values := map[store.Kind][]byte{}
	s := store.Open(store.Settings{File: path}, func(r store.Record) { values[r.Kind] = r.Value })
	defer s.Close()
	<-s.Loaded()
	return values
}

func udpFlow(side uint64, local, remote string, more ...field) []field {
	fields := append([]field{num(2, 1), addr(3, local), addr(4, remote)}, more...)
	if side == core {
		return fields
	}
	return slices.Insert(fields, 0, num(1, side))
}

func TestTheStateOfAllThreeRolesIsMigrated(t *testing.T) {
	const (
		registrationID = 15447153807287104525
		callID, icid   = "52yvf9xcw7tk1eue3xvb52jq9", "8eef9d3aab4085da5fe56983"
		lifetime       = 3153600000000000000
	)
	old := fixture(t, "v1.json.gz")
	phone := udpFlow(access, "127.0.9.1:9060", "127.0.9.5:40901")
	toPhone := []field{rec(1, phone...), num(3, 40901), num(5, 1)}
	caller := []field{str(1, "<sip:1@ims.example.at>;tag=13tt5fsvreylv"), str(2, "13tt5fsvreylv"), str(3, "sip:127.0.9.5:40901"), num(4, 1)}
	callee := []field{str(1, "<urn:service:sos>;tag=20d698794tb60"), str(2, "20d698794tb60"), str(3, "sip:127.0.9.4:35157")}
	with := func(fields []field, more ...field) []field { return slices.Concat(fields, more) }

	wantMigrated(t, "registration", old["registration"], rec(1,
		num(1, registrationID), num(2, 1), num(3, 1), num(4, 3797753794863), str(5, "sip:1@ims.example.at"),
		rec(7, str(1, "<sip:1@ims.example.at>")), rec(7, str(1, "<tel:+431>")),
		str(8, "ims.example.at"), str(9, "<sip:orig@127.0.9.3:33363;lr>"),
		str(10, "sip:048006o6fs00i0b44c37u0090n2pv7u503b5uk4bi8lr838fuc5q4nc45c7f3v8@127.0.9.1:9062;lr"),
		str(12, "@127.0.9.5:40901"), rec(13, phone...), addr(14, "127.0.9.5:40901"), rec(15, toPhone...),
	))

	wantMigrated(t, "dialog-pcscf", old["dialog-pcscf"],
		rec(1,
			str(1, callID), num(2, lifetime), num(3, 4951353794865), rec(4, num(1, 1), num(3, registrationID), raw(4, icid)),
			rec(5, with(caller, rec(6, toPhone...))...),
			rec(6, with(callee,
				str(5, "<sip:04803o86fs00i0be4c37u0090haoj2aleac0rf2g4uraldpl3ntdurnrfh5hdlikpojg@127.0.9.1:9070;lr>"),
				rec(6, rec(1, udpFlow(core, "127.0.9.1:9062", "127.0.9.1:9070")...), str(2, "127.0.9.1"), num(3, 9070), num(6, 1)))...),
		),
		rec(2, str(1, "bearer"), rec(2, rec(2,
			addr(1, "127.0.9.5:0"), str(2, "urn:service:sos"), str(3, icid), str(4, "sip:1@ims.example.at"),
			str(5, "pcscf.ims.mnc001.mcc232.3gppnetwork.org;1797753794;3617397033"), str(6, "tcp://127.0.9.1:9868"),
			str(8, "pcrf-9868.simulator.invalid"), str(9, "simulator.invalid"), rec(10, num(1, 1), num(2, 2)),
		))))

	wantMigrated(t, "dialog-ecscf", old["dialog-ecscf"],
		rec(1,
			str(1, callID), num(2, lifetime), num(3, 4951353794864), rec(4, num(1, 1), raw(4, "72980dbc5027b6aab7351dfa")),
			rec(5, with(caller,
				str(5, "<sip:048026o6fs00i0b44c37u0090n2pv7u503b5uk4bi8lr83cetuejlaq0gnd5vpb9gfg3l6c4cbsh3g3rg4@127.0.9.1:9062;lr>"),
				rec(6, rec(1, udpFlow(core, "127.0.9.1:9070", "127.0.9.1:9062")...), str(2, "127.0.9.1"), num(3, 9062)))...),
			rec(6, with(callee,
				rec(6, rec(1, udpFlow(core, "127.0.9.1:9070", "127.0.9.4:35157")...), str(2, "127.0.9.4"), num(3, 35157), num(6, 1)))...),
		),
		rec(2, str(1, "call"), rec(2, str(1, icid), str(2, "urn:service:sos"), num(3, 1797753794864), str(4, "sip:127.0.9.4:35157;transport=udp"))),
		rec(2, str(1, "charging")))

	call := old["lrf-call"]
	pidf := call[bytes.Index(call, []byte("<?xml")):bytes.Index(call, []byte("</presence>\n"))]
	wantMigrated(t, "lrf-call", call,
		str(1, "+12025550100"), str(2, "QXCN3LHPYAEAAZWF2CUYG24VCM"), num(4, 1797753794863), str(6, string(pidf)+"</presence>\n"),
		rec(7, str(1, "sip:lrf@127.0.9.1:9075"), str(2, "sip:127.0.0.1:33749;transport=udp"), num(3, 1797753794863), num(4, 4951353794863)))
}

func TestTheStateOfAPhoneWithIPsecIsMigrated(t *testing.T) {
	const registrationID, spi = 8985862533309417573, 1598446869
	old := fixture(t, "ipsec/v1.json.gz")
	protection := []field{addr(1, "127.0.9.13:0"), str(2, "1@ims.example.at"), num(3, 1)}
	phone := udpFlow(access, "127.0.9.11:9100", "127.0.9.13:39921", num(6, spi))
	toPhone := []field{rec(1, phone...), num(3, 39921), num(5, 1)}

	wantMigrated(t, "cipher-set", old["cipher-set"],
		rec(1, addr(1, "127.0.9.11:0"), num(2, 9101), num(3, 9100), num(4, 1586208592), num(5, spi)),
		rec(2, addr(1, "127.0.9.13:0"), num(2, 38229), num(3, 39921), num(4, 2556887040), num(5, 2556887041)),
		str(3, "hmac-sha-1-96"), str(4, "aes-cbc"), raw(5, "d53c02758b376066fad0af7daa6df765"), raw(6, "e1763cf28cc2e584588800193137ec92"),
		rec(7, protection...), num(8, 1797801485861), num(9, 3797805385862))

	wantMigrated(t, "registration", old["registration"], rec(1,
		num(1, registrationID), num(2, 1), num(3, 1), num(4, 3797801485862), str(5, "sip:1@ims.example.at"), str(6, "1@ims.example.at"),
		rec(7, str(1, "<sip:1@ims.example.at>")), rec(7, str(1, "<tel:+431>")),
		str(8, "ims.example.at"), str(9, "<sip:orig@127.0.9.12:33845;lr>"),
		str(10, "sip:048006o6fs00i2sc4c37u0091nopn6vh01ub8citd9j4gp9o7g3ng6m2rollqk0@127.0.9.11:9062;lr"),
		str(12, "@127.0.9.13:39921"), rec(13, phone...), addr(14, "127.0.9.13:39921"), rec(15, toPhone...), rec(16, protection...),
	))

	wantMigrated(t, "dialog-pcscf", old["dialog-pcscf"], rec(1, // it has no bearer
		str(1, "1dqihy7fpbig52bnrj7akasauz"), num(2, 3153600000000000000), num(3, 4951401485863),
		rec(4, num(1, 1), num(3, registrationID), raw(4, "fef0ed6b387405b663a7d814")),
		rec(5, str(1, "<sip:1@ims.example.at>;tag=3dh5lldjwpltk"), str(2, "3dh5lldjwpltk"), str(3, "sip:127.0.9.13:39921"), num(4, 1), rec(6, toPhone...)),
		rec(6, str(1, "<tel:112>;tag=1ht58774llbk"), str(2, "1ht58774llbk"), str(3, "sip:127.0.9.12:42385"),
			rec(6, rec(1, udpFlow(core, "127.0.9.11:9062", "127.0.9.12:42385")...), str(2, "127.0.9.12"), num(3, 42385), num(6, 1))),
	))
}

func TestFieldsThatAreZeroInTheFixturesAreMigrated(t *testing.T) {
	zeros := func(n int) []byte { return make([]byte, n) }
	oldDialog := slices.Concat(oldNum(1), oldStr("id"), oldStr("local"), oldStr("remote"), oldStr("target"), oldNum(2), oldStr("a"), oldStr("b"), oldNum(7))
	dialog := []field{str(1, "id"), str(2, "local"), str(3, "remote"), str(4, "target"), str(5, "a"), str(5, "b"), num(6, 7)}
	oldLeg := oldRec(oldRec(zeros(2), oldStr(addrBytes("[::1]:5061")), zeros(1), oldStr("name")), zeros(2), oldNum(3))

	wantMigrated(t, "registration", slices.Concat(oldRec(zeros(10), oldStr("instance"), zeros(3), oldLeg), oldRec(oldNum(5), oldNum(6), oldDialog)),
		rec(1, str(11, "instance"), rec(15, rec(1, addr(3, "[::1]:5061"), str(5, "name")), num(4, 3))),
		rec(2, num(1, 5), num(2, 6), rec(3, dialog...)))
	wantMigrated(t, "cipher-set", append(zeros(9), 1), num(10, 1))
	wantMigrated(t, "dialog-pcscf", slices.Concat(oldRec(zeros(3), oldRec(zeros(1), oldNum(1))), oldRec(oldNum(1), oldStr("cell"), oldRec(zeros(6), oldStr("resource")))),
		rec(1, rec(4, num(2, 1))), rec(2, str(1, "bearer"), rec(2, str(1, "cell"), rec(2, str(7, "resource")))))
	wantMigrated(t, "dialog-ecscf", slices.Concat(oldRec(), oldRec(zeros(3), oldStr("charging info"), oldStr("psap"))),
		rec(2, str(1, "call"), rec(2, str(4, "psap"))), rec(2, str(1, "charging"), rec(2, str(1, "charging info"))))
	wantMigrated(t, "lrf-call",
		slices.Concat(zeros(2), oldStr("icid"), zeros(1), oldNum(9), zeros(1), oldNum(2),
			oldRec(zeros(4), oldNum(4), oldNum(1), oldStr("live"), oldNum(1), oldDialog), oldRec(oldStr("second"))),
		str(3, "icid"), num(5, 9), rec(7, num(5, 4), str(6, "live"), num(7, 1), rec(8, dialog...)), rec(7, str(1, "second")))
}

func TestWhatNeedsNoMigrationReachesItsOwnerAsItIs(t *testing.T) {
	current, later := codec.Encode(func(*codec.Coder) {}), codec.Encode(func(*codec.Coder) {})
	later[len(later)-1]++
	for name, r := range map[string]store.Record{
		"a signing key":  {Kind: "auth-key", Key: "k", Value: fixture(t, "v1.json.gz")["auth-key"]},
		"a removal":      {Kind: "registration", Key: "k"},
		"format 2":       {Kind: "registration", Key: "k", Value: current},
		"a later format": {Kind: "registration", Key: "k", Value: later},
	} {
		refused := errors.New("the owner's error")
		err := Restore(r, func(key string, value []byte) error {
			if key != r.Key || !bytes.Equal(value, r.Value) || (value == nil) != (r.Value == nil) {
				t.Errorf("%s became %q, %x", name, key, value)
			}
			return refused
		})
		if !errors.Is(err, refused) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestADamagedValueNeverReachesItsOwner(t *testing.T) {
	whole := fixture(t, "ipsec/v1.json.gz")["cipher-set"]
	for name, value := range map[string][]byte{
		"cut inside a field":     whole[:5],
		"cut inside a number":    whole[:len(whole)-2],
		"no address":             oldRec(oldStr("abc")),
		"a key of another size":  append(make([]byte, 4), oldStr("short")...),
		"damage in a later part": slices.Concat(oldRec(), oldRec(oldNum(9))),
	} {
		err := Restore(store.Record{Kind: "cipher-set", Value: value}, func(string, []byte) error { return nil })
		if !errors.Is(err, codec.ErrDamaged) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

// A node of format 1 may share a store with this one, or take its place again. It must not misread what it finds.
func TestFormat2IsDamagedToAReaderOfFormat1(t *testing.T) {
	for _, name := range []string{"v1.json.gz", "ipsec/v1.json.gz"} {
		for kind, old := range fixture(t, name) {
			if kind == "auth-key" {
				continue
			}
			value, _ := Value(store.Record{Kind: kind, Value: old})
			in := &reader{data: value}
			codec.Append(nil, func(out *codec.Coder) { layoutOf(kind)(converter{in, out}) })
			if !in.damaged {
				t.Errorf("a %s is read as format 1", kind)
			}
		}
	}
}

func FuzzValue(f *testing.F) {
	for _, name := range []string{"v1.json.gz", "ipsec/v1.json.gz"} {
		for kind, value := range fixture(f, name) {
			f.Add(string(kind), value)
		}
	}
	f.Fuzz(func(t *testing.T, kind string, old []byte) {
		value, err := Value(store.Record{Kind: store.Kind(kind), Value: old})
		if err != nil || bytes.Equal(value, old) {
			return
		}
		if err := codec.Decode(value, func(*codec.Coder) {}); err != nil {
			t.Fatalf("%x became %x: %v", old, value, err)
		}
	})
}
