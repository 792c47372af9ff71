// Package config reads Mayday's YAML file into the settings of each package.
// Every fault that it finds names the file, the line and the remedy.
package config

import (
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"path/filepath"
	"slices"
	"time"

	"mayday/internal/base/textfile"
	"mayday/internal/ims/emergency"
	"mayday/internal/psap/finder"
	"mayday/internal/psap/routing"
	"mayday/internal/sip/locate"
	"mayday/internal/sip/proxy"
	"mayday/internal/sip/transaction"
	"mayday/internal/sip/transport"
	"mayday/internal/state/record"
	"mayday/internal/state/store"
)

// Config is a whole configuration, checked, with the files that it names loaded.
type Config struct {
	Lists   *emergency.Lists
	Trusted []netip.Prefix // nil for the default: loopback and the configured peers
	PCSCF   *PCSCF         // nil if the role does not run
	ECSCF   *ECSCF
	LRF     *LRF
	Routes  *routing.Table // nil if there is no routing section
	Finder  finder.Settings

	Admin     *Admin     // nil for no listener
	HEP       *HEP       // nil for no export
	TestCalls *TestCalls // nil for none

	State         *store.Settings      // nil if nothing is kept
	Records       *record.FileSettings // nil for no files
	DrainTimeout  time.Duration
	ProbeInterval time.Duration // 0 for none
	Failover      Failover
	SIP           SIP
	DNS           locate.Settings
	Log           Log

	Warnings []Problem

	written map[string]string // the values of each key as they stand in the file
}

// Roles returns the names of the roles that are configured.
func (c *Config) Roles() (roles []string) {
	for i, runs := range [...]bool{c.PCSCF != nil, c.ECSCF != nil, c.LRF != nil} {
		if runs {
			roles = append(roles, [...]string{record.RolePCSCF, record.RoleECSCF, record.RoleLRF}[i])
		}
	}
	return roles
}

// Failover is how long a next hop may keep a request before the next is tried.
type Failover struct {
	Silence, PSAPTrying, ECSCFTrying, Last time.Duration
}

// SIP is the settings of the engine that all roles share. A zero field means the engine's default.
type SIP struct {
	Timers         transaction.Timers // on the core side
	TimerC         time.Duration
	DialogLifetime time.Duration
	Transport      transport.Settings
}

// Log is the settings of the log on standard error.
type Log struct {
	Level slog.Level
	JSON  bool
}

// Load reads a configuration file. The error lists every fault, one on each line.
func Load(path string) (*Config, error) {
	text, err := textfile.Read(path)
	if err != nil {
		return nil, fmt.Errorf("cannot read the configuration: %w", err)
	}
	return Parse(path, text)
}

// Parse reads a configuration in UTF-8 as if it were the file at path.
func Parse(path string, text []byte) (*Config, error) {
	root, err := parseYAML(path, text)
	if err != nil {
		return nil, err
	}
	r := reader{file: path, dir: filepath.Dir(path), Config: &Config{
		Lists:         emergency.NewLists(emergency.Network{}, nil),
		SIP:           SIP{TimerC: proxy.DefaultTimerC},
		DrainTimeout:  5 * time.Second,
		ProbeInterval: 10 * time.Second,
		Failover:      Failover{Silence: 2 * time.Second, PSAPTrying: 4 * time.Second, ECSCFTrying: 8 * time.Second},
	}}
	r.State = r.defaultState()
	sections := root.read(r.topKeys())
	if len(root.doc.faults) == 0 {
		r.connect(root, sections)
	}
	if faults := root.doc.faults; len(faults) > 0 {
		slices.SortStableFunc(faults, func(a, b Problem) int { return a.Line - b.Line })
		errs := make([]error, len(faults))
		for i, fault := range faults {
			errs[i] = fault
		}
		return nil, errors.Join(errs...)
	}
	r.Warnings, r.written = root.doc.warnings, root.doc.written
	return r.Config, nil
}

// reader fills a Config.
type reader struct {
	checkCountries func() // waits for the network section, which may stand below routing
	*Config
	file      string
	dir       string
	listeners []listener
	own       emergency.Network
	id        string
	trustedAt value
	testPSAPs []string
}

func (r *reader) topKeys() keys {
	engine := timerKeys(&r.SIP.Timers)
	engine["timer_c"] = one(&r.SIP.TimerC, parseDuration)
	engine["dialog_lifetime"] = one(&r.SIP.DialogLifetime, parseRetention)
	engine["idle_timeout"] = one(&r.SIP.Transport.IdleTimeout, parseDuration)
	engine["message_timeout"] = one(&r.SIP.Transport.MessageTimeout, parseDuration)
	engine["max_connections"] = one(&r.SIP.Transport.MaxConnections, parseCount)
	return keys{
		"network":        r.network,
		"pcscf":          r.pcscf,
		"ecscf":          r.ecscf,
		"lrf":            r.lrf,
		"routing":        r.routing,
		"admin":          r.admin,
		"state":          r.state,
		"records":        r.records,
		"hep":            r.hep,
		"test_calls":     r.testCalls,
		"drain_timeout":  one(&r.DrainTimeout, parseDurationOrZero),
		"probe_interval": one(&r.ProbeInterval, parseDurationOrZero),
		"failover": section(keys{
			"silence":      one(&r.Failover.Silence, parseDuration),
			"psap_trying":  one(&r.Failover.PSAPTrying, parseDuration),
			"ecscf_trying": one(&r.Failover.ECSCFTrying, parseDuration),
			"last":         one(&r.Failover.Last, parseDurationOrZero),
		}),
		"sip": section(engine),
		"dns": section(keys{
			"servers": list(&r.DNS.Servers, address(53)),
			"timeout": one(&r.DNS.Timeout, parseDuration),
		}),
		"log": section(keys{
			"level": one(&r.Log.Level, choice(map[string]slog.Level{
				"debug": slog.LevelDebug, "info": slog.LevelInfo, "warn": slog.LevelWarn, "error": slog.LevelError,
			})),
			"format": one(&r.Log.JSON, choice(map[string]bool{"text": false, "json": true})),
		}),
	}
}

func timerKeys(t *transaction.Timers) keys {
	return keys{"t1": one(&t.T1, parseDuration), "t2": one(&t.T2, parseDuration), "t4": one(&t.T4, parseDuration)}
}

// connect gives the roles what they need of the other sections, and checks what no section can check alone.
func (r *reader) connect(root value, sections map[string]value) {
	if r.PCSCF == nil && r.ECSCF == nil && r.LRF == nil {
		root.fail("no role would run; add a pcscf section, an ecscf section or an lrf section")
	}
	if r.PCSCF != nil {
		r.connectPCSCF(sections["pcscf"])
	}
	if r.ECSCF != nil {
		r.connectECSCF(sections["ecscf"])
	}
	if r.LRF != nil {
		r.connectLRF(sections["lrf"])
	}
	if r.TestCalls != nil {
		r.connectTestCalls(sections["test_calls"])
	}
	if r.checkCountries != nil {
		r.checkCountries()
	}
	r.checkListeners()
	r.checkOwnTrust()
	if _, ok := sections["network"]; !ok {
		root.warn("there is no network.plmn, so only 112 and 911 are emergency numbers")
	}
}

// path resolves a file name against the configuration's directory.
func (r *reader) path(name string) (string, error) {
	switch {
	case name == "":
		return "", errors.New("is empty; give the name of a file")
	case filepath.IsAbs(name):
		return name, nil
	}
	return filepath.Join(r.dir, name), nil
}
