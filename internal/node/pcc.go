package node

import (
	"mayday/internal/config"
	"mayday/internal/ims/pcc"
	"mayday/internal/ims/pcc/n5"
	"mayday/internal/ims/pcc/rx"
	"mayday/internal/state/record"
)

func (n *Node) connectPolicyFunction(c *config.PCC) (err error) {
	if c == nil {
		return nil
	}
	var backend pcc.Backend
	log, rxSettings, n5Settings := n.options.Log.With("role", record.RolePCSCF), c.Rx, c.N5
	if rxSettings.Log, n5Settings.Log = log, log; len(c.Rx.Peers) > 0 {
		backend, err = rx.New(rxSettings)
	} else {
		backend, err = n5.New(n5Settings)
	}
	if err == nil {
		n.pcc = pcc.New(backend, pcc.Settings{Deadline: c.Deadline, Log: log})
	}
	return err
}
