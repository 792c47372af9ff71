package check

import (
	"maps"
	"slices"
	"strings"

	"mayday/internal/config"
	"mayday/internal/ims/emergency"
)

// Changes lists what a new configuration would route differently.
type Changes struct {
	// Keys are those whose values differ, and NeedRestart those of them that a reload leaves as they are.
	Keys        []string `json:"keys"`
	NeedRestart []string `json:"need_restart"`

	Numbers []NumberChange `json:"numbers"`
	// Defaults are the routes of calls with no location.
	Defaults []Rerouting       `json:"defaults"`
	Areas    Found[AreaChange] `json:"areas"`
	Cells    Found[CellChange] `json:"cells"`
	// Places are the rows of the tables of addresses, access points and lines.
	Places Found[PlaceChange] `json:"places"`
	// NotCompared are the changed keys that can give a call another answer, which the lists above do not show.
	NotCompared []string `json:"not_compared"`
}

// NumberChange has an empty service where the number is no emergency.
type NumberChange struct {
	List   string            `json:"list"`
	Number string            `json:"number"`
	Old    emergency.Service `json:"old"`
	New    emergency.Service `json:"new"`
}

// Rerouting is the PSAPs for one service, before and after.
type Rerouting struct {
	Service emergency.Service `json:"service"`
	Old     []string          `json:"old"`
	New     []string          `json:"new"`
}

// AreaChange is an area, old or new, with one point in it that gets another answer.
type AreaChange struct {
	Area string  `json:"area"`
	Lat  float64 `json:"lat"`
	Lon  float64 `json:"lon"`
	Rerouting
}

// CellChange is a cell, old or new, that gets another answer.
type CellChange struct {
	Cell
	Rerouting
}

// PlaceChange is an address, an access point or a line, old or new, that gets another answer.
type PlaceChange struct {
	Place string `json:"place"`
	File  string `json:"file"`
	Row   int    `json:"row"`
	Rerouting
}

// notComparedKeys are the keys whose effect depends on who calls, on what else a call says, or on a peer.
var notComparedKeys = [...]string{
	"network.plmn", "network.domains", "network.trusted",
	"pcscf.ecscf", "pcscf.home", "pcscf.accept", "pcscf.unregistered", "pcscf.inbound_roamers", "pcscf.refuse", "pcscf.no_interconnect", "pcscf.pcc",
	"ecscf.lrf", "ecscf.bgcf", "ecscf.ibcf", "ecscf.via_ibcf", "ecscf.refuse_methods",
	"routing.sources", "routing.lost", "routing.lost_redirects", "routing.reference_hosts", "routing.respect_geolocation_routing",
}

// allLists names what an unregistered caller's number is looked up in.
const allLists = "all"

// Compare says what would change if next took the place of old.
func Compare(old, next *config.Config) *Changes {
	c := &Changes{
		Keys: append([]string{}, next.ChangedKeys(old)...), NeedRestart: append([]string{}, next.NeedsRestart(old)...),
		Numbers: []NumberChange{}, Defaults: []Rerouting{}, Areas: none[AreaChange](), Cells: none[CellChange](), Places: none[PlaceChange](),
	}
	c.NotCompared = slices.DeleteFunc(slices.Clone(c.Keys), func(key string) bool {
		isUnder := func(section string) bool {
			return strings.HasPrefix(key+".", section+".") || strings.HasPrefix(key, section+"[")
		}
		return !slices.ContainsFunc(notComparedKeys[:], isUnder) && (!isUnder("network.partners") || strings.Contains(key, "numbers"))
	})
	c.compareNumbers(old.Lists, next.Lists)
	if old.Routes != nil && next.Routes != nil {
		c.compareRoutes(old, next)
	} else if old.Routes != next.Routes {
		c.NotCompared = append(c.NotCompared, "routing")
	}
	return c
}

func (c *Changes) compareNumbers(old, next *emergency.Lists) {
	changes := map[[2]string]NumberChange{}
	for side, lists := range [...]*emergency.Lists{old, next} {
		networks := lists.Networks()
		if len(old.Networks())+len(next.Networks()) > 2 { // with no partner it is the local list again
			networks = append(networks, emergency.NamedList{Name: allLists, Numbers: lists.All().Numbers()})
		}
		for _, network := range networks {
			for _, m := range network.Numbers {
				key := [2]string{network.Name, m.Number}
				change := changes[key]
				change.List, change.Number = network.Name, m.Number
				*[...]*emergency.Service{&change.Old, &change.New}[side] = m.Service
				changes[key] = change
			}
		}
	}
	for _, key := range slices.SortedFunc(maps.Keys(changes), func(a, b [2]string) int { return slices.Compare(a[:], b[:]) }) {
		if change := changes[key]; change.Old != change.New {
			c.Numbers = append(c.Numbers, change)
		}
	}
}
