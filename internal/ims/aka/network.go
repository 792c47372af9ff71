package aka

import "slices"

// Vector is an authentication vector. Its RES is the expected one, XRES.
type Vector struct {
	Challenge
	Result
}

// Vector generates an authentication vector (TS 33.102 6.3.2).
func (m Milenage) Vector(rand RAND, sqn SQN, amf AMF) Vector {
	macA := m.f1(rand, sqn, amf)
	autn := AUTN(slices.Concat((sqn ^ m.f5(rand)).bytes(), amf[:], macA[:]))
	return Vector{Challenge{rand, autn}, m.result(rand)}
}

// Resynchronise returns the sequence number of the USIM that has answered rand with auts (TS 33.102 6.3.5).
func (m Milenage) Resynchronise(rand RAND, auts AUTS) (SQN, error) {
	sqn := readSQN(auts[:]) ^ m.f5Star(rand)
	if !m.f1Star(rand, sqn, AMF{}).isSuffixOf(auts[:]) {
		return 0, ErrMAC
	}
	return sqn, nil
}
