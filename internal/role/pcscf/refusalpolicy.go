package pcscf

import (
	"slices"
	"strings"

	"mayday/internal/ims"
	"mayday/internal/ims/emergency"
	"mayday/internal/sip"
)

// Refusals are the emergency requests that this network does not serve (TS 24.229 5.2.10.5). Any one is enough.
type Refusals struct {
	All      bool
	Services []emergency.Service // with their sub-services
	Places   []Place
	// AccessTypes match by their beginning: IEEE-802.11 covers IEEE-802.11n.
	AccessTypes []string
	Methods     []sip.Method
}

// Place is a PLMN, or some of its tracking or location areas.
type Place struct {
	PLMN  emergency.PLMN
	Areas []uint32 // all if empty
}

func (p Place) includes(cell ims.Cell) bool {
	return p.PLMN == emergency.PLMN{MCC: cell.MCC, MNC: cell.MNC} && (len(p.Areas) == 0 || slices.Contains(p.Areas, cell.Area))
}

func (r *Refusals) match(req *sip.Message, service emergency.Service) (reason, bool) {
	switch {
	case r.All:
		return refusedAll, true
	case slices.Contains(r.Methods, req.Method):
		return refusedMethod, true
	case r.hasService(service):
		return refusedService, true
	case slices.ContainsFunc(r.Places, func(p Place) bool { return p.includes(cellOf(req.Header)) }):
		return refusedPlace, true
	case slices.ContainsFunc(r.AccessTypes, func(prefix string) bool { return usesAccess(req.Header, prefix) }):
		return refusedAccess, true
	}
	return 0, false
}

func (r *Refusals) hasService(service emergency.Service) bool {
	for ok := len(r.Services) > 0; ok; service, ok = service.Parent() {
		if slices.Contains(r.Services, service) {
			return true
		}
	}
	return false
}

func usesAccess(h sip.Header, prefix string) bool {
	for info := range ims.AccessInfos(h) {
		if len(info.Type) >= len(prefix) && strings.EqualFold(info.Type[:len(prefix)], prefix) {
			return true
		}
	}
	return false
}

// cellOf returns the most trustworthy cell in a header that can be read, or zero.
func cellOf(h sip.Header) ims.Cell {
	for named := range ims.Cells(h) {
		if cell, err := ims.ParseCell(named.Type, named.CellID()); err == nil {
			return cell
		}
	}
	return ims.Cell{}
}
