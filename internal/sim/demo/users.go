package demo

import (
	"context"
	"strings"

	"mayday/internal/role/ue"
	"mayday/internal/sim/home"
	"mayday/internal/sip/agent"
)

// user is a subscriber of the simulated home network, by its SIP URI and its tel URI.
type user string

// Each scenario has a user of its own, since none deregisters. The numbers are from ranges kept for fiction.
const (
	anna   user = "sip:anna@ims.at.example tel:+12025550101"
	ben    user = "sip:ben@ims.uk.example tel:+447700900102"
	clara  user = "sip:clara@ims.at.example tel:+12025550103"
	dieter user = "sip:dieter@ims.at.example tel:+12025550104"
	guest  user = "sip:guest@ims.at.example tel:+12025550105"

	password       = "demo"
	spoofersNumber = "+12025550199"
)

func (u user) identities() []string { return strings.Fields(string(u)) }
func (u user) uri() string          { return u.identities()[0] }
func (u user) tel() string          { return u.identities()[1] }

func subscribers() (all []home.Subscriber) {
	for _, u := range []user{anna, ben, clara, dieter, guest} {
		all = append(all, home.Subscriber{Identities: u.identities(), Password: password})
	}
	return all
}

// handset is a phone with a keypad.
type handset struct {
	*ue.Phone
	account ue.Account
}

func (n *network) newHandset(s ue.Settings) handset {
	s.Explain = n.seen.decision
	return handset{ue.New(s), s.Account}
}

// withRegistered starts a scenario with a user's normal registration in Graz.
func withRegistered(u user, play func(context.Context, *network, handset) (string, error)) func(context.Context, *network) (string, error) {
	return func(ctx context.Context, n *network) (string, error) {
		account, err := ue.NewAccount(u.uri(), "", password)
		if err != nil {
			return "", err
		}
		phone := n.newHandset(ue.Settings{PCSCF: n.pcscf, Account: account, AccessInfo: grazCell})
		defer phone.Close()
		if err := phone.Register(ctx, ue.Normal); err != nil {
			return "", err
		}
		n.awaitQuiet(ctx)
		return play(ctx, n, phone)
	}
}

func (h handset) dial(ctx context.Context, number string) (*agent.Call, error) {
	target, err := ue.ParseTarget(number, h.account)
	if err != nil {
		return nil, err
	}
	return h.Call(ctx, target)
}
