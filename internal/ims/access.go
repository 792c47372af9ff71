package ims

import (
	"iter"

	"mayday/internal/sip"
)

// AccessInfo is one value of P-Access-Network-Info (TS 24.229 7.2A.4).
type AccessInfo struct {
	Type   string // an access type such as 3GPP-E-UTRAN-FDD, or an access class such as 3GPP-E-UTRAN
	Params sip.Params
}

// ParseAccessInfo reads one value.
func ParseAccessInfo(value string) AccessInfo {
	accessType, params := sip.CutParams(value)
	return AccessInfo{accessType, params}
}

// NetworkProvided reports whether the network wrote the value, and not the phone.
func (a AccessInfo) NetworkProvided() bool { return a.Params.Has("network-provided") }

// CellID returns the identity of the 3GPP cell, or "".
func (a AccessInfo) CellID() string {
	if id := a.Params.Value("utran-cell-id-3gpp"); id != "" {
		return id
	}
	return a.Params.Value("cgi-3gpp")
}

// NamedCell is a 3GPP cell as a header names it.
type NamedCell struct {
	AccessInfo
	// Stale is set for the cell that a phone on another access last used (TS 24.229 7.2.15).
	Stale bool
}

// Cells yields the cells in a header, the most trustworthy first: the one that the network provided, the phone's
// current one, then the phone's last known one.
func Cells(h sip.Header) iter.Seq[NamedCell] {
	return func(yield func(NamedCell) bool) {
		for info := range AccessInfos(h) {
			if info.CellID() != "" && !yield(NamedCell{info, false}) {
				return
			}
		}
		for value := range h.Values(CellularNetworkInfo) {
			if info := ParseAccessInfo(value); info.CellID() != "" && !yield(NamedCell{info, true}) {
				return
			}
		}
	}
}

// AccessInfos yields the values in a header, the network's before the phone's.
func AccessInfos(h sip.Header) iter.Seq[AccessInfo] {
	return func(yield func(AccessInfo) bool) {
		for _, byNetwork := range [...]bool{true, false} {
			for value := range h.Values(PAccessNetworkInfo) {
				if info := ParseAccessInfo(value); info.NetworkProvided() == byNetwork && !yield(info) {
					return
				}
			}
		}
	}
}
