package agent

import (
	"context"
	"fmt"
	"strconv"
	"time"

	"mayday/internal/sip"
	"mayday/internal/sip/transaction"
)

// ReliableProvisionals is the option tag of RFC 3262.
const ReliableProvisionals = "100rel"

const (
	rseq sip.Name = "RSeq"
	rack sip.Name = "RAck"
)

// cancelTimeout is how long a cancelled INVITE's final response is waited for, in case it is a 2xx.
const cancelTimeout = 2 * time.Second

// outgoingInvite is an INVITE that has been sent and not yet answered (RFC 3261 13.2).
type outgoingInvite struct {
	*Exchange
	calls  *Calls
	invite *sip.Message
	path   transaction.Path
	// early holds the last RSeq that was acknowledged in each early dialog.
	early map[*Call]uint64

	// Inside the shard.
	acked  map[string]bool // by To tag
	answer *Call           // set before the first 2xx can be read
}

// Invite places a call, and adds it to calls. A final response other than 2xx is a [*Refusal].
// When ctx ends the INVITE is cancelled, and a call that is answered all the same is hung up.
func (a *Agent) Invite(ctx context.Context, calls *Calls, invite *sip.Message, path transaction.Path) (*Call, error) {
	i := &outgoingInvite{
		Exchange: a.newExchange(invite), calls: calls, invite: invite.Clone(), path: path,
		early: map[*Call]uint64{}, acked: map[string]bool{},
	}
	defer i.endEarlyDialogs()
	i.accepted = i.acknowledge
	i.start(invite, path)
	call, err := i.await(ctx)
	if err != nil && ctx.Err() != nil {
		i.giveUp()
		return nil, ctx.Err()
	}
	return call, err
}

type ringingKey struct{}

// WhenRinging returns a context that has [Agent.Invite] call ringing for each provisional response of the callee's.
func WhenRinging(ctx context.Context, ringing func()) context.Context {
	return context.WithValue(ctx, ringingKey{}, ringing)
}

func (i *outgoingInvite) await(ctx context.Context) (*Call, error) {
	ringing, _ := ctx.Value(ringingKey{}).(func())
	for {
		res, err := i.Next(ctx)
		switch {
		case err != nil:
			return nil, err
		case res.Status.Success():
			i.answer.Answer = res
			delete(i.early, i.answer)
			return i.answer, nil
		case res.Status.Final():
			return nil, &Refusal{sip.MethodInvite, res}
		case res.Status != sip.StatusTrying && sip.Tag(res.Header.Get(sip.To)) != "":
			i.proceed(res)
			if ringing != nil {
				ringing()
			}
		}
	}
}

func (i *outgoingInvite) giveUp() {
	i.Cancel()
	ctx, cancel := context.WithTimeout(i.agent.ctx, cancelTimeout)
	defer cancel()
	if call, err := i.await(ctx); err == nil {
		_ = call.HangUp(ctx) // the caller is told that the call was given up either way
	}
}

func (i *outgoingInvite) dialog(res *sip.Message) *sip.Dialog {
	d := sip.CallerDialog(i.invite, res)
	d.Target = targetOf(res, i.invite.RequestURI)
	return d
}

// proceed takes a provisional response in an early dialog. A reliable one gets PRACK, if it is the next in order
// (RFC 3262 section 4).
func (i *outgoingInvite) proceed(res *sip.Message) {
	call := i.calls.add(i.invite, i.dialog(res))
	last := i.early[call]
	i.early[call] = last
	number, err := strconv.ParseUint(res.Header.Get(rseq), 10, 32)
	if err != nil || !res.Header.Contains(sip.Require, ReliableProvisionals) || last != 0 && number != last+1 {
		return
	}
	i.early[call] = number
	prack := call.newRequest(sip.MethodPrack)
	prack.Header.Add(rack, fmt.Sprintf("%d %s", number, i.invite.Header.Get(sip.CSeq)))
	i.agent.handlers.Go(func() { _ = call.send(i.agent.ctx, prack) }) // if it fails, the callee ends the INVITE
}

func (i *outgoingInvite) endEarlyDialogs() {
	for call := range i.early {
		call.end()
	}
}

// acknowledge sends the ACK for each 2xx, and hangs up on any callee but the first (RFC 3261 13.2.2.4).
// It runs inside the shard, so the call exists before a BYE that follows the 2xx is read.
func (i *outgoingInvite) acknowledge(res *sip.Message) {
	d := i.dialog(res)
	ack := d.NewAck(res)
	for _, name := range []sip.Name{sip.Authorization, sip.ProxyAuthorization} {
		for credentials := range i.invite.Header.All(name) {
			ack.Header.Add(name, credentials)
		}
	}
	_, _ = i.shard.SendAck(ack, i.path) // the 2xx comes again
	tag := sip.Tag(d.Remote)
	if i.acked[tag] {
		return
	}
	i.acked[tag] = true
	if call := i.confirm(d); len(i.acked) == 1 {
		i.answer = call
	} else {
		_, _ = i.shard.Send(call.newRequest(sip.MethodBye), i.path, nil) // nobody waits for this call
		call.end()
	}
}

// confirm takes the route set anew from the 2xx, and keeps an early dialog's CSeq (RFC 3261 13.2.2.4).
func (i *outgoingInvite) confirm(confirmed *sip.Dialog) *Call {
	call := i.calls.add(i.invite, confirmed)
	call.mu.Lock()
	defer call.mu.Unlock()
	call.state.Target, call.state.Routes = confirmed.Target, confirmed.Routes
	return call
}
