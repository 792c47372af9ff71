package aka

import (
	"encoding/base64"
	"errors"
	"slices"
)

// AUTSParam is the parameter of Authorization that asks for resynchronisation (RFC 3310 3.4).
const AUTSParam = "auts"

var (
	errNonce = errors.New("the nonce is not RAND and AUTN in base64")
	errAUTS  = errors.New("auts is not 14 bytes in base64")
)

// Nonce returns the challenge as a nonce (RFC 3310 3.2).
func (c Challenge) Nonce() string {
	return base64.StdEncoding.EncodeToString(slices.Concat(c.RAND[:], c.AUTN[:]))
}

// ParseNonce reads a nonce. What follows RAND and AUTN is the server's own.
func ParseNonce(nonce string) (Challenge, error) {
	raw, err := base64.StdEncoding.DecodeString(nonce)
	if err != nil || len(raw) < len(RAND{})+len(AUTN{}) {
		return Challenge{}, errNonce
	}
	return Challenge{RAND(raw), AUTN(raw[len(RAND{}):])}, nil
}

// String returns the value of the auts parameter.
func (a AUTS) String() string { return base64.StdEncoding.EncodeToString(a[:]) }

// ParseAUTS reads the value of the auts parameter.
func ParseAUTS(text string) (AUTS, error) {
	raw, err := base64.StdEncoding.DecodeString(text)
	if err != nil || len(raw) != len(AUTS{}) {
		return AUTS{}, errAUTS
	}
	return AUTS(raw), nil
}
