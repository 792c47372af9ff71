package policy

import (
	"encoding/binary"
	"net/netip"
	"slices"

	"mayday/internal/ims"
	"mayday/internal/ims/pcc"
	"mayday/internal/ims/pcc/diameter"
)

func readAAR(m *diameter.Message) authorisation {
	a := authorisation{
		id:              m.Text(diameter.SessionID),
		initial:         !m.Is(diameter.RxRequestType, 1),
		wantsIdentities: m.Is(diameter.AFRequestedData, 1),
		wantsLocation:   m.Is(diameter.RequiredAccessInfo, 0) && slices.Contains(m.Uints(diameter.SpecificAction), diameter.AccessNetworkInfoReport),
	}
	address := m.Text(diameter.FramedIPAddress)
	if prefix := m.Text(diameter.FramedIPv6Prefix); len(prefix) == 18 && prefix[1] == 128 {
		address = prefix[2:]
	}
	a.UE, _ = netip.AddrFromSlice([]byte(address))
	a.Service, a.ICID = serviceOf(m.Text(diameter.ServiceURN)), m.Text(diameter.AFChargingIdentifier)
	a.Preliminary, a.components = m.Is(diameter.ServiceInfoStatus, 1), map[int]component{}
	for _, description := range m.Groups(diameter.MediaComponentDescription) {
		number, _ := description.Uint(diameter.MediaComponentNumber)
		a.components[int(number)] = readComponent(description)
	}
	return a
}

func readComponent(description diameter.AVPs) component {
	status, _ := description.Uint(diameter.FlowStatus)
	c := component{status: pcc.FlowStatus(status).String(), flows: map[int][]string{}}
	if kind, ok := description.Uint(diameter.MediaType); ok {
		names := append(diameter.MediaTypes(), "other")
		c.kind = names[min(kind, uint32(len(names)-1))]
	}
	for _, sub := range description.Groups(diameter.MediaSubComponent) {
		number, _ := sub.Uint(diameter.FlowNumber)
		c.flows[int(number)] = sub.Texts(diameter.FlowDescription)
	}
	return c
}

func identityAVPs(s Subscriber) (avps diameter.AVPs) {
	for kind, data := range [...]string{diameter.EndUserE164: s.MSISDN, diameter.EndUserIMSI: s.IMSI} {
		if data != "" {
			avps = append(avps, diameter.SubscriptionID.Group(diameter.SubscriptionIDType.Uint(uint32(kind)), diameter.SubscriptionIDData.Text(data)))
		}
	}
	imeisv := s.IMEISV
	if s.BCD {
		imeisv = string(tbcd(imeisv))
	}
	switch {
	case imeisv == "":
		return avps
	case s.Extension:
		return append(avps, diameter.UserEquipmentInfoExtension.Group(diameter.UserEquipmentInfoIMEISV.Text(imeisv)))
	}
	return append(avps, diameter.UserEquipmentInfo.Group(diameter.UserEquipmentInfoType.Uint(0), diameter.UserEquipmentInfoValue.Text(imeisv)))
}

// filler has the low nibble F.
const filler = "?"

// tbcd packs digits in pairs, the first of each in the low nibble.
func tbcd(digits string) (octets []byte) {
	for padded := digits + filler; len(padded) >= 2; padded = padded[2:] {
		octets = append(octets, padded[1]<<4|padded[0]&0xF)
	}
	return octets
}

// userLocationInfo encodes a cell as TS 29.061 16.4.7.2 does, with an NCI in the high bits. It has no type for UTRAN.
func userLocationInfo(cell ims.Cell) []byte {
	if len(cell.MNC) < 2 {
		return nil
	}
	plmn := tbcd(cell.MCC + (cell.MNC + filler)[2:3] + cell.MNC[:2])
	octets := func(n uint64, size int) []byte { return binary.BigEndian.AppendUint64(nil, n)[8-size:] }
	switch area := uint64(cell.Area); cell.Radio {
	case ims.GERAN:
		return slices.Concat([]byte{0}, plmn, octets(area, 2), octets(cell.ID, 2))
	case ims.EUTRAN:
		return slices.Concat([]byte{130}, plmn, octets(area, 2), plmn, octets(cell.ID, 4))
	case ims.NR:
		return slices.Concat([]byte{137}, plmn, octets(area, 3), plmn, octets(cell.ID<<4, 5))
	}
	return nil
}
