package policy

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"sync"

	"github.com/fiorix/go-diameter/v4/diam"

	"mayday/internal/ims"
	"mayday/internal/ims/pcc/diameter"
)

// Realm is the Diameter realm of a simulated PCRF.
const Realm = "simulator.invalid"

// pcrf is the Rx side of a simulator.
type pcrf struct {
	*Simulator
	self    diameter.Node
	running sync.WaitGroup

	linksMu sync.Mutex
	links   map[string]*diameter.Conn // the latest connection that has carried a host's requests
}

// StartPCRF starts a simulated PCRF on TCP. Port 0 picks one.
func StartPCRF(addr netip.AddrPort) (*Simulator, error) {
	listener, err := net.Listen("tcp", addr.String())
	if err != nil {
		return nil, err
	}
	return ServePCRF(listener), nil
}

// ServePCRF starts a simulated PCRF on a listener, which it closes in the end.
func ServePCRF(listener net.Listener) *Simulator {
	addr, _ := netip.ParseAddrPort(listener.Addr().String())
	p := &pcrf{Simulator: newSimulator(addr.String()), self: diameter.Node{Host: HostAt(addr), Realm: Realm}, links: map[string]*diameter.Conn{}}
	p.shutDown = func() {
		_ = listener.Close()
		p.running.Wait()
	}
	p.running.Go(func() {
		for {
			socket, err := listener.Accept()
			if err != nil {
				return
			}
			p.running.Go(func() { p.serve(socket) })
		}
	})
	return p.Simulator
}

// HostAt returns the Origin-Host of the simulated PCRF at an address.
func HostAt(addr netip.AddrPort) string { return fmt.Sprintf("pcrf-%d.%s", addr.Port(), Realm) }

func (p *pcrf) serve(socket net.Conn) {
	conn := diameter.NewConn(socket)
	defer context.AfterFunc(p.ctx, func() { conn.Close(net.ErrClosed) })()
	conn.Serve(func(request *diameter.Message) {
		p.linksMu.Lock()
		p.links[request.Origin().Host] = conn
		p.linksMu.Unlock()
		switch b := p.currentBehaviour(); {
		case b.Frozen:
		case request.CommandCode == diam.CapabilitiesExchange:
			_ = conn.Send(p.self.Answer(request, diam.Success, diameter.Capabilities("Mayday's simulated PCRF", socket.LocalAddr())...))
		case request.CommandCode == diam.DeviceWatchdog, request.CommandCode == diam.DisconnectPeer:
			_ = conn.Send(p.self.Answer(request, diam.Success))
		case !b.Silent:
			p.handle(conn, request, b)
		}
	})
}

// handle acts at once, so that requests keep their order, and answers after the delay.
func (p *pcrf) handle(conn *diameter.Conn, request *diameter.Message, b Behaviour) {
	answer, sendLocationReport := p.self.Answer(request, diam.Success), func() {}
	switch host := request.Text(diameter.DestinationHost); {
	case request.Text(diameter.DestinationRealm) != Realm:
		answer = p.self.Answer(request, diam.RealmNotServed)
	case host != "" && host != p.self.Host:
		answer = p.self.Answer(request, diam.UnableToDeliver)
	case request.CommandCode == diam.AA:
		answer, sendLocationReport = p.answerAAR(request, b)
	case request.CommandCode != diam.SessionTermination:
		answer = p.self.Answer(request, diam.CommandUnsupported)
	case !p.terminate(request.Text(diameter.SessionID)):
		answer = p.failure(request, diam.UnknownSessionID, b)
	}
	if !b.LoseAnswers {
		p.running.Go(func() {
			if p.pause(b.Delay) && conn.Send(answer) == nil {
				sendLocationReport()
			}
		})
	}
}

func (p *pcrf) answerAAR(request *diameter.Message, b Behaviour) (answer *diameter.Message, sendLocationReport func()) {
	a := readAAR(request)
	a.client = rxClient{p, a.id, request.Origin()}
	if !a.UE.IsValid() || len(request.Groups(diameter.SubscriptionID)) == 0 { // the latter as PyHSS has it
		return p.failure(request, diam.MissingAVP, b), func() {}
	}
	subscriber, verdict := p.authorise(a, b)
	if verdict != accepted {
		codes := [...]uint32{
			notAuthorised: diameter.RequestedServiceNotAuthorized, unsupportedMedia: diam.InvalidAVPValue,
			unknownPhone: diameter.IPCANSessionNotAvailable, unknownSession: diam.UnknownSessionID,
		}
		return p.failure(request, codes[verdict], b), func() {}
	}
	answer = p.self.Answer(request, diam.Success, diameter.AuthApplicationID.Uint(diameter.Rx))
	if b.Junk {
		answer = p.self.Answer(request, 0, diameter.ResultCode.Text("junk?"), diameter.SubscriptionID.Text("\xff\xff\xff"))
	} else if !b.Open5GS {
		for _, features := range request.Groups(diameter.SupportedFeatures) {
			answer.Add(diameter.SupportedFeatures.Group(features...))
		}
		answer.Add(identityAVPs(subscriber)...)
	}
	return answer, func() { p.sendLocationReport(a, subscriber, b) }
}

func (p *pcrf) failure(request *diameter.Message, code uint32, b Behaviour) *diameter.Message {
	if code < diameter.InvalidServiceInformation && !b.Open5GS {
		return p.self.Answer(request, code)
	}
	return p.self.Answer(request, 0, diameter.ExperimentalResult.Group(
		diameter.VendorID.Uint(diameter.Vendor3GPP), diameter.ExperimentalResultCode.Uint(code)))
}

// rxClient sends the requests of one session.
type rxClient struct {
	pcrf *pcrf
	id   string
	node diameter.Node
}

func (c rxClient) reportLocation(cell ims.Cell) {
	avps := diameter.AVPs{diameter.SpecificAction.Uint(diameter.AccessNetworkInfoReport)}
	if info := userLocationInfo(cell); info != nil {
		avps = append(avps, diameter.UserLocationInfo.Text(string(info)))
	}
	c.send(diam.ReAuth, avps...)
}

func (c rxClient) reportLoss(components []int) {
	avps := diameter.AVPs{diameter.SpecificAction.Uint(diameter.ReleaseOfBearer)}
	for _, number := range components {
		avps = append(avps, diameter.Flows.Group(diameter.MediaComponentNumber.Uint(uint32(number))))
	}
	c.send(diam.ReAuth, avps...)
}

func (c rxClient) abort() {
	const bearerReleased = 0
	c.send(diam.AbortSession, diameter.AbortCause.Uint(bearerReleased))
}

func (c rxClient) send(command uint32, avps ...*diam.AVP) {
	c.pcrf.linksMu.Lock()
	conn := c.pcrf.links[c.node.Host]
	c.pcrf.linksMu.Unlock()
	ctx, cancel := context.WithTimeout(c.pcrf.ctx, replyTime)
	defer cancel()
	_, _ = conn.Exchange(ctx, c.pcrf.self.Request(command, c.id, c.node, avps...))
}
