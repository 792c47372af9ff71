package ue

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"strings"

	"mayday/internal/ims/aka"
	"mayday/internal/ims/emergency"
	"mayday/internal/sip"
	"mayday/internal/sip/auth"
)

// Account is what an ISIM and a USIM hold.
type Account struct {
	Identity  string // the public user identity to register: a SIP URI
	Domain    string // the home network's
	PrivateID string // the user name in Digest
	Password  string
	// USIM answers challenges by AKA. It is nil if there is no K.
	USIM *aka.USIM
	// Preferred, if set, is the identity that calls are made from, such as the user's tel URI.
	Preferred string
	// Temporary is the public identity that is derived from the IMSI, or empty if there is no IMSI.
	Temporary string
}

// NewAccount returns the account of a user given as "alice", "alice@ims.example" or "sip:alice@ims.example".
// domain may be empty if user has one. The private identity is user@domain, as in TS 23.003 13.3.
func NewAccount(user, domain, password string) (Account, error) {
	name, host, _ := strings.Cut(strings.TrimPrefix(user, "sip:"), "@")
	host, domain = cmp.Or(host, domain), cmp.Or(domain, host)
	if domain == "" {
		return Account{}, fmt.Errorf("%q has no home domain", user)
	}
	a := Account{Identity: "sip:" + name + "@" + host, Domain: domain, PrivateID: name + "@" + host, Password: password}
	if uri, err := sip.ParseURI(a.Identity); err != nil || uri.User != name || uri.Headers != "" {
		return Account{}, fmt.Errorf("%q is not a SIP URI of a user", a.Identity)
	}
	if uri, err := sip.ParseURI("sip:" + domain); err != nil || sip.HostPort(uri.Host, uri.Port) != domain {
		return Account{}, fmt.Errorf("%q is not a domain", domain)
	}
	return a, nil
}

// IMSI identifies a subscription: MCC, MNC and the subscriber's number (TS 23.003 2.2).
type IMSI string

var errIMSI = errors.New("an IMSI has 7 to 15 digits: MCC, MNC and the subscriber's number")

// ParseIMSI reads an IMSI.
func ParseIMSI(text string) (IMSI, error) {
	if len(text) < 7 || len(text) > 15 || !isDigits(text) {
		return "", errIMSI
	}
	return IMSI(text), nil
}

// Account derives the home domain, the private identity and the temporary public identity (TS 23.003 13.2 to 13.4B).
// user and domain are as for [NewAccount], and may be empty. A domain takes the place of the derived one throughout,
// since the IMSI does not say how long its MNC is.
func (imsi IMSI) Account(user, domain, password string) (Account, error) {
	derived := cmp.Or(domain, emergency.NewLists(emergency.Network{}, nil).PLMNOf(string(imsi)).HomeDomain())
	if !strings.Contains(user, "@") {
		domain = derived
	}
	a, err := NewAccount(cmp.Or(user, string(imsi)), domain, password)
	if err != nil {
		return Account{}, err
	}
	a.PrivateID = string(imsi) + "@" + derived
	a.Temporary = "sip:" + a.PrivateID
	return a, nil
}

// digestAccount is the account as Digest sees it.
func (a Account) digestAccount() auth.Account {
	return auth.Account{Username: a.PrivateID, Password: a.Password}
}

// initialAuthorization is the Authorization of a first REGISTER, which only names the private identity (5.1.1.2.3).
func (a Account) initialAuthorization(req *sip.Message) string {
	return (&auth.Credentials{Username: a.PrivateID, Realm: a.Domain, URI: req.RequestURI}).String()
}

func isDigits(text string) bool { return strings.Trim(text, "0123456789") == "" }

// IMEI is the 14 digits that identify a device: its type allocation code and serial number.
type IMEI string

var errIMEI = errors.New("an IMEI has 14 digits, 15 with its check digit, or 16 with the software version")

// ParseIMEI reads an IMEI or an IMEISV, with or without hyphens and spaces.
func ParseIMEI(text string) (IMEI, error) {
	digits := strings.NewReplacer("-", "", " ", "").Replace(text)
	if len(digits) < 14 || len(digits) > 16 || !isDigits(digits) {
		return "", errIMEI
	}
	return IMEI(digits[:14]), nil
}

// instance returns the IMEI URN, whose spare digit is sent as 0 (RFC 7254). A device without one gets a random UUID.
func (imei IMEI) instance() string {
	if imei != "" {
		return fmt.Sprintf("urn:gsma:imei:%s-%s-0", imei[:8], imei[8:])
	}
	var id [16]byte
	_, _ = rand.Read(id[:])                         // it never fails
	id[6], id[8] = id[6]&0x0f|0x40, id[8]&0x3f|0x80 // version 4 (RFC 9562 5.4)
	return fmt.Sprintf("urn:uuid:%x-%x-%x-%x-%x", id[:4], id[4:6], id[6:8], id[8:10], id[10:])
}
