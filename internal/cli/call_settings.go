package cli

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"mayday/internal/ims/emergency"
	"mayday/internal/ops/ladder"
	"mayday/internal/psap/location"
	"mayday/internal/role/ue"
	"mayday/internal/sip"
)

// settings reads all flags but those that say how to reach the P-CSCF.
func (c *callCommand) settings() (s ue.Settings, target ue.Target, err error) {
	s.Timeout, s.Expires, s.NoGIBA, s.NoAnonymousFallback = c.Timeout, c.Expires, c.NoGIBA, c.NoAnonymous
	for _, read := range []func(*ue.Settings) error{c.checkTimes, c.readAccount, c.readUSIM, c.readIPsec, c.readIMEI, c.readAccess, c.readLocation} {
		if err := read(&s); err != nil {
			return s, target, err
		}
	}
	target, err = c.target(s.Account)
	return s, target, err
}

func (c *callCommand) checkTimes(*ue.Settings) error {
	switch {
	case c.Timeout <= 0:
		return errors.New("--timeout must be more than 0s")
	case c.Expires < time.Second:
		return errors.New("--expires must be at least 1s")
	case c.Hold < 0 || c.AwaitCallback < 0:
		return errors.New("--hold and --await-callback cannot be negative")
	}
	return nil
}

func (c *callCommand) readAccount(s *ue.Settings) (err error) {
	switch {
	case !c.hasAccount() && c.Register != "" && c.Register != "none":
		return fmt.Errorf("--register %s needs --user or --imsi", c.Register)
	case !c.hasAccount() && c.Domain+c.PrivateID != "":
		return errors.New("--domain and --private-id need --user or --imsi")
	case !c.registers() && (c.Identity != "" || c.AwaitCallback > 0):
		return errors.New("--identity and --await-callback need a registration: give --user or --imsi")
	case !c.hasAccount():
		return nil
	}
	s.Account, err = c.account()
	if err != nil {
		return err
	}
	if uri, _ := sip.ParseURI(c.Identity); c.Identity != "" && !uri.IsSIP() && uri.Scheme != sip.SchemeTel {
		return fmt.Errorf("--identity: %q is not a sip or tel URI", c.Identity)
	}
	s.Account.PrivateID, s.Account.Preferred = cmp.Or(c.PrivateID, s.Account.PrivateID), c.Identity
	return nil
}

func (c *callCommand) account() (ue.Account, error) {
	newAccount := ue.NewAccount
	if c.IMSI != "" {
		imsi, err := ue.ParseIMSI(c.IMSI)
		if err != nil {
			return ue.Account{}, fmt.Errorf("--imsi: %w", err)
		}
		newAccount = imsi.Account
	}
	account, err := newAccount(c.User, c.Domain, c.Password)
	if err != nil {
		return ue.Account{}, fmt.Errorf("--user: %w; write USER@DOMAIN, or give --domain", err)
	}
	return account, nil
}

func (c *callCommand) readIMEI(s *ue.Settings) (err error) {
	if c.IMEI == "" {
		return nil
	}
	s.IMEI, err = ue.ParseIMEI(c.IMEI)
	if err != nil {
		return fmt.Errorf("--imei: %w", err)
	}
	return nil
}

func (c *callCommand) readAccess(s *ue.Settings) (err error) {
	s.AccessInfo = c.AccessInfo
	if ladder.Printable(c.AccessInfo) != c.AccessInfo {
		return errors.New("--access-info: write one line, without control characters")
	}
	if c.Cell == "" {
		return nil
	}
	s.AccessInfo, err = location.AccessInfoFor(c.Cell)
	if err != nil {
		return fmt.Errorf("--cell: %w", err)
	}
	return nil
}

func (c *callCommand) readLocation(s *ue.Settings) error {
	s.LocationURI = c.LocationURI
	if uri, err := sip.ParseURI(c.LocationURI); c.LocationURI != "" && (err != nil || uri.Scheme == "cid") {
		return fmt.Errorf("--location-uri: %q is not a URI at which a location can be fetched", c.LocationURI)
	}
	if c.Position == "" {
		return nil
	}
	point, err := location.ParseLatLon(c.Position)
	if err != nil {
		return fmt.Errorf("--position: %w", err)
	}
	s.Position = &point
	return nil
}

func (c *callCommand) target(account ue.Account) (ue.Target, error) {
	if c.Service == "" {
		return ue.ParseTarget(c.Target, account)
	}
	service, ok := emergency.ParseService(c.Service)
	if !ok {
		return ue.Target{}, fmt.Errorf("--service: %q is not urn:service:sos or one of its sub-services", c.Service)
	}
	dialled, err := ue.DialledURI(c.Target, account)
	return ue.Target{Service: service, Dialled: dialled}, err
}
