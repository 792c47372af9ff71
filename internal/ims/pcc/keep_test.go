package pcc_test

import (
	"testing"

	"mayday/internal/base/codec"
	"mayday/internal/ims/pcc"
	"mayday/internal/sim/policy"
)

func TestASessionThatOpenedDespiteAFaultCanBeEndedAfterARestart(t *testing.T) {
	onBoth(t, func(b bench) {
		behaviours := []policy.Behaviour{{RefuseMedia: true}}
		if b.n5 {
			behaviours = append(behaviours, policy.Behaviour{Junk: true}) // the Location still names the session
		}
		for _, behaviour := range behaviours {
			sim, client := b.start(patience, behaviour)
			c := open(client, emergencyCall(audio))
			if facts := receive(b, c.ready); facts.Err == nil {
				b.Fatalf("%+v gives no fault", behaviour)
			}
			stored := codec.Encode(c.Code)
			c.Leave()
			client.Close()
			b.awaitSessions(sim, 1, 1)

			client = b.client(patience, sim.Target())
			if err := codec.Decode(stored, func(c *codec.Coder) { client.Resume(c, pcc.Events{}).End() }); err != nil {
				b.Fatal(err)
			}
			b.awaitSessions(sim, 1, 0)
		}
	})
}
