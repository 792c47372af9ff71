// Package aka is the authentication and key agreement of TS 33.102 6.3 for either end, network or USIM, with Milenage
// for its functions, and the encoding of its values in Digest (RFC 3310).
package aka

import (
	"crypto/subtle"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"slices"

	"mayday/internal/ims/ipsec"
)

// Key is K, OP, OPc, CK or IK. It cannot be printed or logged.
type Key = ipsec.Key

var errKey = errors.New("a key has 32 hexadecimal digits")

// ParseKey reads a key in hexadecimal. Its error does not repeat the text.
func ParseKey(text string) (Key, error) {
	raw, err := hex.DecodeString(text)
	if err != nil || len(raw) != len(Key{}) {
		return Key{}, errKey
	}
	return Key(raw), nil
}

type (
	// RAND is the random challenge. Its length and those that follow are from TS 33.102 6.3.7.
	RAND [16]byte
	// AUTN is how the network proves itself: SQN xor AK, AMF and MAC-A.
	AUTN [16]byte
	// AUTS is how the USIM tells its sequence number: SQN xor AK, and MAC-S.
	AUTS [14]byte
	// AMF is the authentication management field.
	AMF [2]byte
	// RES is how the USIM proves itself.
	RES []byte
	// SQN is a sequence number, of 48 bits.
	SQN uint64
	mac [8]byte
)

const sqnSize = 6

// MaxSQN is the last sequence number.
const MaxSQN SQN = 1<<(8*sqnSize) - 1

func (s SQN) bytes() []byte { return binary.BigEndian.AppendUint64(nil, uint64(s))[8-sqnSize:] }

// readSQN reads the sequence number at the beginning of data.
func readSQN(data []byte) SQN {
	return SQN(binary.BigEndian.Uint64(slices.Concat(make([]byte, 8-sqnSize), data[:sqnSize])))
}

// ErrMAC says that AUTN or AUTS was made with other secrets, or changed on its way.
var ErrMAC = errors.New("the MAC is wrong")

// isSuffixOf reports whether a token ends with this MAC.
func (m mac) isSuffixOf(token []byte) bool {
	return subtle.ConstantTimeCompare(m[:], token[len(token)-len(m):]) == 1
}

// Challenge is what the network sends.
type Challenge struct {
	RAND RAND
	AUTN AUTN
}

// Result is what both ends work out from a challenge.
type Result struct {
	RES  RES
	Keys ipsec.Keys
}

func (m Milenage) result(rand RAND) Result {
	return Result{m.f2(rand), ipsec.Keys{CK: m.f3(rand), IK: m.f4(rand)}}
}
