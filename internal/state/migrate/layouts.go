package migrate

import (
	"mayday/internal/base/codec"
	"mayday/internal/state/store"
)

// layoutOf returns the function that copies a kind of record. Each lists the fields in the order of format 1, with
// their tags in format 2.
func layoutOf(kind store.Kind) func(converter) {
	switch kind {
	case "cipher-set":
		return saSet
	case "registration":
		return binding
	case "dialog-pcscf":
		return pcscfDialog
	case "dialog-ecscf":
		return ecscfDialog
	case "lrf-call":
		return lrfCall
	}
	return nil
}

func saSet(c converter) {
	c.nested(1, saEnd)      // ours
	c.nested(2, saEnd)      // the phone's
	c.bytes(3)              // integrity algorithm
	c.bytes(4)              // cipher
	c.array(5, 16)          // CK
	c.array(6, 16)          // IK
	c.nested(7, protection) // whose it is
	c.number(8)             // created
	c.number(9)             // stored until
	c.number(10)            // superseded
}

func saEnd(c converter) {
	c.addrPort(1) // address
	c.number(2)   // port-c
	c.number(3)   // port-s
	c.number(4)   // spi-c
	c.number(5)   // spi-s
}

func protection(c converter) {
	c.addrPort(1) // the phone's address
	c.bytes(2)    // private identity
	c.number(3)   // emergency
}

func binding(c converter) {
	c.nested(1, registration)
	c.nested(2, func(c converter) { // the subscription to its state
		c.number(1) // due
		c.number(2) // version
		ownDialog(c, 3)
	})
}

func registration(c converter) {
	c.number(1)                                 // ID
	c.number(2)                                 // emergency
	c.number(3)                                 // asked for emergency
	c.number(4)                                 // expires
	c.bytes(5)                                  // address of record
	c.bytes(6)                                  // private identity
	c.list(7, func(c converter) { c.bytes(1) }) // public identities
	c.bytes(8)                                  // home domain
	c.strings(9)                                // Service-Route
	c.bytes(10)                                 // Path
	c.bytes(11)                                 // instance
	c.bytes(12)                                 // contact
	c.nested(13, flow)                          // source
	c.addrPort(14)                              // where the phone listens
	c.nested(15, leg)
	c.nested(16, protection)
}

// ownDialog copies a dialog of which the role is itself one end. In format 1 a flag says whether there is one.
func ownDialog(c converter, tag int) {
	if exists := c.in.number(); exists == 0 {
		return
	}
	c.group(tag, func(c converter) {
		c.bytes(1)   // Call-ID
		c.bytes(2)   // local
		c.bytes(3)   // remote
		c.bytes(4)   // target
		c.strings(5) // route set
		c.number(6)  // CSeq
	})
}

func flow(c converter) {
	c.number(1)   // side
	c.number(2)   // transport
	c.addrPort(3) // local
	c.addrPort(4) // remote
	c.bytes(5)    // server name
	c.number(6)   // SPI
}

func leg(c converter) {
	c.nested(1, flow)
	c.bytes(2)  // the next hop's host
	c.number(3) // its port
	c.number(4) // its transport
	c.number(5) // flow first
	c.number(6) // dialed
}

func dialog(c converter) {
	c.bytes(1)  // Call-ID
	c.number(2) // lifetime
	c.number(3) // expires
	c.nested(4, marks)
	c.nested(5, party) // caller
	c.nested(6, party) // callee
}

func marks(c converter) {
	c.number(1)    // emergency
	c.number(2)    // inside
	c.number(3)    // registration ID
	c.array(4, 12) // session ID
}

func party(c converter) {
	c.bytes(1)   // From or To
	c.bytes(2)   // tag
	c.bytes(3)   // contact
	c.number(4)  // CSeq
	c.strings(5) // route set
	c.nested(6, leg)
}

// attachment writes one element of a dialog's list of attachments.
func attachment(c converter, name string, fields func(converter)) {
	c.group(2, func(c converter) {
		codec.String(c.out, 1, &name)
		c.group(2, fields)
	})
}

func pcscfDialog(c converter) {
	c.nested(1, dialog)
	c.in.nested(func() {
		if hasBearer := c.in.number(); hasBearer == 0 {
			return
		}
		attachment(c, "bearer", func(c converter) {
			c.bytes(1) // access information
			c.nested(2, policySession)
		})
	})
}

func policySession(c converter) {
	c.addrPort(1)                  // the phone's address
	c.bytes(2)                     // service
	c.bytes(3)                     // ICID
	c.bytes(4)                     // subscriber
	c.bytes(5)                     // session ID
	c.bytes(6)                     // peer
	c.bytes(7)                     // resource
	c.bytes(8)                     // host
	c.bytes(9)                     // realm
	c.list(10, func(c converter) { // granted media components
		c.number(1) // number
		c.number(2) // flows
	})
}

func ecscfDialog(c converter) {
	c.nested(1, dialog)
	c.in.nested(func() {
		var accessCharging []byte // in format 1 it stands among the fields of the call
		attachment(c, "call", func(c converter) {
			c.bytes(1)  // ICID
			c.bytes(2)  // service
			c.number(3) // started
			accessCharging = c.in.bytes()
			c.bytes(4) // PSAP
		})
		attachment(c, "charging", func(c converter) { c.out.Bytes(1, &accessCharging) })
	})
}

func lrfCall(c converter) {
	c.bytes(1)  // reference number
	c.bytes(2)  // the token of the location URI
	c.bytes(3)  // ICID
	c.number(4) // when it was located
	c.number(5) // keep until
	c.bytes(6)  // PIDF-LO
	c.list(7, func(c converter) {
		c.in.nested(func() { lrfSubscription(c) })
	})
}

func lrfSubscription(c converter) {
	c.bytes(1)   // our URI
	c.bytes(2)   // the notifier's
	c.number(3)  // due
	c.number(4)  // keep until
	c.number(5)  // version
	c.strings(6) // live dialogs
	c.number(7)  // listed
	ownDialog(c, 8)
}
