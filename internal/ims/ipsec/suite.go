// Package ipsec is the access security of TS 33.203 for either end, phone or P-CSCF: the values of security agreement
// (RFC 3329), the expansion of the AKA keys, and the security associations in the kernel.
package ipsec

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"io"
	"slices"
)

// Algorithm is a value of "alg": what protects integrity (annex H).
type Algorithm string

// The integrity algorithms. MD5 is gone from the specification, but some phones offer nothing else.
const (
	HMACSHA1    Algorithm = "hmac-sha-1-96"
	HMACMD5     Algorithm = "hmac-md5-96"
	AESGMAC     Algorithm = "aes-gmac"
	NoAlgorithm Algorithm = "null" // with AES-GCM, which protects integrity itself
)

// Cipher is a value of "ealg".
type Cipher string

// The encryption algorithms.
const (
	AESGCM    Cipher = "aes-gcm"
	AESCBC    Cipher = "aes-cbc"
	TripleDES Cipher = "des-ede3-cbc"
	NoCipher  Cipher = "null"
)

// Algorithms returns all integrity algorithms, the best first.
func Algorithms() []Algorithm { return []Algorithm{NoAlgorithm, AESGMAC, HMACSHA1, HMACMD5} }

// Ciphers returns all encryption algorithms, the best first.
func Ciphers() []Cipher { return []Cipher{AESGCM, AESCBC, TripleDES, NoCipher} }

// Suite is a pair of algorithms.
type Suite struct {
	Algorithm Algorithm
	Cipher    Cipher
}

// Suites returns the pairs that can be made of two lists: by the order of the ciphers, and then of the algorithms.
func Suites(algorithms []Algorithm, ciphers []Cipher) (suites []Suite) {
	for _, cipher := range ciphers {
		for _, algorithm := range algorithms {
			if suite := (Suite{algorithm, cipher}); suite.IsValid() {
				suites = append(suites, suite)
			}
		}
	}
	return suites
}

// IsValid reports whether both algorithms are known, and may go together (annex H).
func (s Suite) IsValid() bool {
	switch s.Algorithm {
	case HMACSHA1, HMACMD5:
		return s.Cipher == AESCBC || s.Cipher == TripleDES || s.Cipher == NoCipher
	case AESGMAC:
		return s.Cipher == NoCipher
	case NoAlgorithm:
		return s.Cipher == AESGCM
	}
	return false
}

func (s Suite) String() string { return string(s.Algorithm) + "/" + string(s.Cipher) }

// Key is CK or IK. It cannot be printed or logged.
type Key [16]byte

const hidden = "(key)"

// Format implements fmt.Formatter.
func (Key) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, hidden) }

// MarshalText implements encoding.TextMarshaler.
func (Key) MarshalText() ([]byte, error) { return []byte(hidden), nil }

// Keys are what one run of AKA yields.
type Keys struct{ CK, IK Key }

// Expand returns the keys of ESP (annex I). Those of AES-GMAC and AES-GCM end with their salt.
func (k Keys) Expand(s Suite) (integrity, encryption []byte) {
	switch s.Algorithm {
	case HMACMD5:
		integrity = k.IK[:]
	case HMACSHA1:
		integrity = slices.Concat(k.IK[:], make([]byte, 4))
	case AESGMAC:
		integrity = slices.Concat(k.IK[:], k.salt(0x58, "AES_GMAC_SALT"))
	}
	switch s.Cipher {
	case AESCBC:
		encryption = k.CK[:]
	case TripleDES:
		encryption = slices.Concat(k.CK[:], k.CK[:8])
	case AESGCM:
		encryption = slices.Concat(k.CK[:], k.salt(0x59, "AES_GCM_SALT"))
	}
	return integrity, encryption
}

// salt returns the last 32 bits of the key derivation function of TS 33.220 B.2.
func (k Keys) salt(fc byte, label string) []byte {
	kdf := hmac.New(sha256.New, slices.Concat(k.CK[:], k.IK[:]))
	kdf.Write(binary.BigEndian.AppendUint16(append([]byte{fc}, label...), uint16(len(label))))
	return kdf.Sum(nil)[sha256.Size-4:]
}
