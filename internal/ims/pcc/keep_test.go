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
			snapshot := c.Snapshot()
			stored := codec.Encode(snapshot.Code)
			c.Leave()
			client.Close()
			b.awaitSessions(sim, 1, 1)

			client = b.client(patience, sim.Target())
			var read pcc.Snapshot
			if err := codec.Decode(stored, read.Code); err != nil {
				b.Fatal(err)
			}
			client.Resume(read, pcc.Events{}).End()
			b.awaitSessions(sim, 1, 0)
		}
	})
}
