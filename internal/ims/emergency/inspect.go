package emergency

import (
	"maps"
	"slices"
)

type namedList struct {
	name    string
	numbers list
}

// NamedList is the effective numbers of one network.
type NamedList struct {
	Name    string // LocalList, or a partner's PLMN
	Numbers []Match
}

// Networks returns the local list, and then each partner's.
func (l *Lists) Networks() []NamedList {
	lists := make([]NamedList, len(l.configured))
	for i, n := range l.configured {
		lists[i] = NamedList{n.name, Selection{lists: [3]list{n.numbers}}.Numbers()}
	}
	return lists
}

// Collisions returns, for each number that stands for different services in different lists, what each list makes of it.
// The first is what an unregistered caller gets.
func (l *Lists) Collisions() (collisions [][]Match) {
	for _, number := range slices.Sorted(maps.Keys(l.all)) {
		var meanings []Match
		for _, n := range l.configured {
			if match, ok := n.numbers[number]; ok {
				meanings = append(meanings, match)
			}
		}
		if slices.ContainsFunc(meanings, func(m Match) bool { return m.Service != meanings[0].Service }) {
			collisions = append(collisions, meanings)
		}
	}
	return collisions
}
