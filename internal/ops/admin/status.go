package admin

import "mayday/internal/ops/testcall"

// Health is what /healthz and /readyz report.
type Health struct {
	// Ready is false while it drains. No fault changes that, since none of them stops a call.
	Ready  bool              `json:"ready"`
	Faults map[string]string `json:"faults"`
}

// The parts that can have a fault.
const (
	FaultState   = "state"
	FaultRecords = "records"
	FaultReload  = "reload"
	FaultAdmin   = "admin"
)

// Status is the counts of a node and the state of its peers, for the metrics and the API.
type Status struct {
	Roles     []Role
	Peers     []Peer
	TestCalls []testcall.Result

	StatePending                             int
	StateDropped, RecordsDropped, HEPDropped uint64
}

// Role is the counts of one role.
type Role struct {
	Name                    string
	Dialogs, Registrations  int
	Shed, Malformed, Panics uint64
}

// Peer is an address that is probed, or a policy function.
type Peer struct {
	Role    string `json:"role"`
	Name    string `json:"name"`
	Address string `json:"address"`
	// State is up, down, or unknown before the first answer.
	State string `json:"state"`
}

// NewPeer returns a peer with its state in words.
func NewPeer(role, name, address string, known, down bool) Peer {
	p := Peer{role, name, address, "unknown"}
	if down {
		p.State = "down"
	} else if known {
		p.State = "up"
	}
	return p
}
