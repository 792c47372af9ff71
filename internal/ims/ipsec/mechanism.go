package ipsec

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"mayday/internal/sip"
)

// MechanismName is that of IPsec with the keys of AKA.
const MechanismName = "ipsec-3gpp"

// Errors of ParseMechanism.
var (
	ErrUnsupported = errors.New("the mechanism is not supported")
	ErrMalformed   = errors.New("the mechanism is malformed")
)

// Parameters are what one end announces: its two protected ports, and the SPI on which it receives at each (7.1).
type Parameters struct {
	SPIC, SPIS   uint32
	PortC, PortS uint16
}

// Mechanism is one value of Security-Client, Security-Server or Security-Verify: ESP in transport mode (annex H).
type Mechanism struct {
	Suite
	Parameters
	Q int // the preference in thousandths; 0 if none is given
}

// ParseMechanism reads one value.
func ParseMechanism(value string) (Mechanism, error) {
	name, params := sip.CutParams(strings.ToLower(value))
	m := Mechanism{Suite: Suite{Algorithm(params.Value("alg")), Cipher(cmp.Or(params.Value("ealg"), string(NoCipher)))}}
	if name != MechanismName || !m.IsValid() ||
		cmp.Or(params.Value("prot"), "esp") != "esp" || cmp.Or(params.Value("mod"), "trans") != "trans" {
		return Mechanism{}, ErrUnsupported
	}
	number := func(name string, bits int) uint64 {
		if n, err := strconv.ParseUint(params.Value(name), 10, bits); err == nil {
			return n
		}
		return 0
	}
	m.SPIC, m.SPIS = uint32(number("spi-c", 32)), uint32(number("spi-s", 32))
	m.PortC, m.PortS = uint16(number("port-c", 16)), uint16(number("port-s", 16))
	if m.SPIC == 0 || m.SPIS == 0 || m.SPIC == m.SPIS || !MayProtect(m.PortC) || !MayProtect(m.PortS) {
		return Mechanism{}, ErrMalformed
	}
	if q, err := strconv.ParseFloat(params.Value("q"), 64); err == nil && q > 0 && q <= 1 {
		m.Q = int(math.Round(q * 1000))
	}
	return m, nil
}

// MayProtect reports whether a port may be a protected one: SIP's own may not (7.1).
func MayProtect(port uint16) bool { return port != 0 && port != 5060 && port != 5061 }

// String writes the value. Without parameters it only names what is supported, as a 494 does.
func (m Mechanism) String() string {
	text := MechanismName
	if m.Q != 0 {
		text += ";q=" + strconv.FormatFloat(float64(m.Q)/1000, 'f', -1, 64)
	}
	text += ";prot=esp;mod=trans"
	if m.Parameters != (Parameters{}) {
		text += fmt.Sprintf(";spi-c=%d;spi-s=%d;port-c=%d;port-s=%d", m.SPIC, m.SPIS, m.PortC, m.PortS)
	}
	return text + ";alg=" + string(m.Algorithm) + ";ealg=" + string(m.Cipher)
}

// List is the mechanisms of one header field.
type List []Mechanism

// ParseList reads the values of a field, and leaves out those that cannot be used.
func ParseList(values []string) (list List) {
	for _, value := range values {
		if m, err := ParseMechanism(value); err == nil {
			list = append(list, m)
		}
	}
	return list
}

// Offer returns the list that offers each suite with the same parameters.
func Offer(suites []Suite, p Parameters) (list List) {
	for _, suite := range suites {
		list = append(list, Mechanism{Suite: suite, Parameters: p})
	}
	return list
}

func (l List) String() string {
	values := make([]string, len(l))
	for i, m := range l {
		values[i] = m.String()
	}
	return strings.Join(values, ", ")
}

// ChooseAsServer returns the phone's offer of the first of the P-CSCF's own suites that it has offered (7.2).
func (l List) ChooseAsServer(own []Suite) (Mechanism, bool) {
	for _, suite := range own {
		if i := slices.IndexFunc(l, func(m Mechanism) bool { return m.Suite == suite }); i >= 0 {
			return l[i], true
		}
	}
	return Mechanism{}, false
}

// ChooseAsClient returns what the P-CSCF prefers among the phone's own suites (RFC 3329 2.3.1).
func (l List) ChooseAsClient(own []Suite) (best Mechanism, found bool) {
	for _, m := range l {
		if slices.Contains(own, m.Suite) && (!found || m.Q > best.Q) {
			best, found = m, true
		}
	}
	return best, found
}

// Canonical returns a text that is equal for two fields if they say the same in the same order, however each is spelled.
func Canonical(values []string) string {
	var text strings.Builder
	for _, value := range values {
		if m, err := ParseMechanism(value); err == nil {
			value = m.String()
		}
		text.WriteString(strings.ToLower(strings.Join(strings.Fields(value), "")) + "\n")
	}
	return text.String()
}
