package cli

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"os"

	"mayday/internal/config"
	"mayday/internal/ims/aka"
	"mayday/internal/ims/ipsec"
	"mayday/internal/role/ue"
	"mayday/internal/sip"
)

// callSecurity is the flags of "mayday call" for AKA, IPsec and TLS.
type callSecurity struct {
	K   string  `name:"k" group:"AKA" env:"MAYDAY_K" placeholder:"HEX" help:"The subscriber's key. The variables keep secrets out of the process list."`
	OP  string  `name:"op" group:"AKA" env:"MAYDAY_OP" placeholder:"HEX" help:"The operator's key for Milenage."`
	OPc string  `name:"opc" group:"AKA" env:"MAYDAY_OPC" placeholder:"HEX" help:"In place of --op: what is derived from it and K."`
	SQN aka.SQN `name:"sqn" group:"AKA" placeholder:"NUMBER" help:"The highest sequence number that the USIM has seen. A challenge not above it leads to resynchronisation."`

	IPsec      bool              `name:"ipsec" group:"IPsec" help:"Protect each registration with ESP. Needs --k, Linux and CAP_NET_ADMIN."`
	Algorithms []ipsec.Algorithm `name:"ipsec-alg" group:"IPsec" enum:"hmac-sha-1-96,hmac-md5-96,aes-gmac,null" placeholder:"NAME" help:"Offer only these of ${enum}."`
	Ciphers    []ipsec.Cipher    `name:"ipsec-ealg" group:"IPsec" enum:"aes-gcm,aes-cbc,des-ede3-cbc,null" placeholder:"NAME" help:"Offer only these of ${enum}."`

	CA          string `name:"ca" group:"TLS" placeholder:"FILE" help:"The authorities to trust, in PEM, in place of the system's."`
	Certificate string `group:"TLS" and:"identity" placeholder:"FILE" help:"The phone's certificate, in PEM."`
	Key         string `group:"TLS" and:"identity" placeholder:"FILE" help:"The key of that certificate, in PEM."`
	ServerName  string `group:"TLS" placeholder:"NAME" help:"What the P-CSCF's certificate must name, if not the host in --pcscf."`
}

// readUSIM reads the AKA secrets, and never quotes one in an error. A phone without an account ignores them, since they
// may have come from the environment.
func (c *callCommand) readUSIM(s *ue.Settings) error {
	switch {
	case c.SQN > aka.MaxSQN:
		return errors.New("--sqn: a sequence number has 48 bits")
	case !c.hasAccount() || c.K == "" && c.OP == "" && c.OPc == "" && c.SQN == 0:
		return nil
	case c.K == "" || (c.OP == "") == (c.OPc == ""):
		return errors.New("AKA needs --k, and one of --op and --opc; MAYDAY_K, MAYDAY_OP and MAYDAY_OPC count too")
	}
	k, err := aka.ParseKey(c.K)
	if err != nil {
		return fmt.Errorf("--k: %w", err)
	}
	operator, err := aka.ParseKey(cmp.Or(c.OP, c.OPc))
	if err != nil {
		return fmt.Errorf("--op or --opc: %w", err)
	}
	milenage := aka.Milenage{K: k, OPc: operator}
	if c.OP != "" {
		milenage = aka.WithOP(k, operator)
	}
	s.Account.USIM = aka.NewUSIM(milenage, c.SQN)
	return nil
}

func (c *callCommand) readIPsec(s *ue.Settings) error {
	switch {
	case !c.IPsec && len(c.Algorithms)+len(c.Ciphers) > 0:
		return errors.New("--ipsec-alg and --ipsec-ealg need --ipsec")
	case !c.IPsec:
		return nil
	case !c.registers() || s.Account.USIM == nil:
		return errors.New("--ipsec takes its keys from a registration by AKA: give --user or --imsi, --k, and --op or --opc")
	}
	suites := ipsec.Suites(orAll(c.Algorithms, ipsec.Algorithms()), orAll(c.Ciphers, ipsec.Ciphers()))
	if len(suites) == 0 {
		return errors.New("--ipsec-alg and --ipsec-ealg make no pair: aes-gcm goes only with null, and aes-gmac only with null")
	}
	s.IPsec = &ue.IPsec{Kernel: ipsec.XFRM{}, Suites: suites}
	return nil
}

func orAll[T ipsec.Algorithm | ipsec.Cipher](chosen, all []T) []T {
	if len(chosen) == 0 {
		return all
	}
	return chosen
}

// readTLS reads the TLS flags, after the transport is known. The certificate must name host, the P-CSCF as the user
// gave it, so that a DNS answer cannot change whom we trust.
func (c *callCommand) readTLS(s *ue.Settings, host string) error {
	switch {
	case s.Transport != sip.TLS && c.CA+c.Certificate+c.ServerName != "":
		return errors.New("--ca, --certificate, --key and --server-name need --transport tls")
	case s.Transport != sip.TLS:
		return nil
	case c.IPsec:
		return errors.New("--ipsec and TLS exclude each other")
	}
	var files config.TLS
	if c.Certificate != "" {
		pair, err := tls.LoadX509KeyPair(c.Certificate, c.Key)
		files.Certificates = []tls.Certificate{pair}
		if err != nil {
			return fmt.Errorf("--certificate and --key: %w", err)
		}
	}
	if c.CA != "" {
		pem, err := os.ReadFile(c.CA)
		files.Authorities = x509.NewCertPool()
		if err != nil {
			return fmt.Errorf("--ca: %w", err)
		} else if !files.Authorities.AppendCertsFromPEM(pem) {
			return fmt.Errorf("--ca: %s holds no certificate; give a file in PEM", c.CA)
		}
	}
	s.TLS = files.Client()
	s.TLS.ServerName = cmp.Or(c.ServerName, host)
	return nil
}
