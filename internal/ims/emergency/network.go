package emergency

import (
	"maps"
	"slices"
	"strings"
)

// Network is the operator's own network or a roaming partner, as configured.
type Network struct {
	PLMNs   []PLMN
	Domains []string           // home domains besides the PLMNs' 3gppnetwork.org names
	Numbers map[string]Service // added to the built-in numbers; the empty Service removes one
}

// name returns what people call a partner.
func (n Network) name() string {
	switch {
	case len(n.PLMNs) > 0:
		return n.PLMNs[0].String()
	case len(n.Domains) > 0:
		return n.Domains[0]
	}
	return "partner"
}

// list returns the built-in numbers of the network's countries with the operator's changes.
func (n Network) list(name string, builtIn countries) list {
	numbers := list{}
	for _, plmn := range n.PLMNs {
		numbers.fill(builtIn.of(plmn.MCC).numbers)
	}
	numbers.fill(universalNumbers(name))
	for number, match := range numbers {
		match.List = name
		numbers[number] = match
	}
	// Sorted, so that two spellings of one number give the same result every time.
	for _, text := range slices.Sorted(maps.Keys(n.Numbers)) {
		number, err := CheckNumber(text)
		if err != nil {
			continue
		}
		if service := n.Numbers[text]; service == "" {
			delete(numbers, number)
		} else {
			numbers[number] = Match{Service: service, Number: number, List: name}
		}
	}
	return numbers
}

// list maps a number to what dialling it gives.
type list map[string]Match

// fill adds the numbers of other that l lacks.
func (l list) fill(other list) {
	for number, match := range other {
		if _, ok := l[number]; !ok {
			l[number] = match
		}
	}
}

func canonicalDomain(domain string) string {
	return strings.ToLower(strings.TrimSuffix(domain, "."))
}
