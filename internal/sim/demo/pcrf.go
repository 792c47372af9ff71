package demo

import (
	"context"
	"fmt"
	"net/netip"

	"mayday/internal/role/ue"
	"mayday/internal/sim/policy"
	"mayday/internal/state/record"
)

// pccConfig continues pcscfConfig. The first request waits for the connection to the PCRF, so the deadline is long.
const pccConfig = `  pcc: {rx: [%q], identities: true, deadline: 5s}`

// What the packet core knows of a roamer. The IMSI is the example of TS 23.003 13.2.
const (
	roamersMSISDN = "447700900106"
	roamersIMSI   = "234150999999999"

	roamersTel       = "tel:+" + roamersMSISDN
	roamersTemporary = "sip:" + roamersIMSI + "@ims.mnc015.mcc234.3gppnetwork.org"
)

func callbackNumber(ctx context.Context, n *network) (string, error) {
	return n.callKnownAs(ctx, policy.Subscriber{MSISDN: roamersMSISDN, IMSI: roamersIMSI})
}

// callKnownAs calls anonymously from a phone that the PCRF knows as sub. The PSAP must learn that it is the roamer.
func (n *network) callKnownAs(ctx context.Context, sub policy.Subscriber) (string, error) {
	loopback := netip.MustParseAddrPort(anyPort)
	pcrf, err := policy.StartPCRF(loopback)
	if err != nil {
		return "", err
	}
	n.closers = append(n.closers, pcrf.Close)
	pcrf.Attach(loopback.Addr(), sub)
	n.seen.call(record.Call{Role: "PCRF", Decision: record.Words{
		record.Because("simulator", "knows the phone at %s by the MSISDN %s and the IMSI %s", loopback.Addr(), sub.MSISDN, sub.IMSI),
	}})
	pcscf, err := n.startPCSCF(fmt.Sprintf(pccConfig, pcrf.Target()), n.ecscf)
	if err != nil {
		return "", err
	}
	phone := n.newHandset(ue.Settings{PCSCF: pcscf, AccessInfo: grazCell})
	defer phone.Close()
	return "the phone named nobody, and the PSAP has the callback number " + roamersTel + ".",
		n.callGraz(ctx, phone, "112", roamersTel, roamersTemporary)
}
