package emergency

// PLMNOf returns the home network of an IMSI, or the zero PLMN for what is no IMSI.
//
// An IMSI does not show how long its MNC is (TS 23.003 2.2). The configured PLMNs decide where one of them matches,
// the longer if two do. Otherwise the numbering plan of the country does.
func (l *Lists) PLMNOf(imsi string) PLMN {
	if len(imsi) < 6 || len(imsi) > 15 || !allDigits(imsi) {
		return PLMN{}
	}
	long, short := PLMN{imsi[:3], imsi[3:6]}, PLMN{imsi[:3], imsi[3:5]}
	for _, plmn := range [...]PLMN{long, short} {
		if _, ok := l.byPLMN[plmn]; ok {
			return plmn
		}
	}
	if isAssignedWithThreeDigits(long) {
		return long
	}
	return short
}

// isAssignedWithThreeDigits reports whether the country gives out MNCs of three digits in the range of this one.
func isAssignedWithThreeDigits(plmn PLMN) bool {
	within := func(first, last string) bool { return first <= plmn.MNC && plmn.MNC <= last }
	switch plmn.MCC {
	case "302", "310", "311", "312", "313", "314", "315", "316", "330", "334", // North America
		"338", "342", "344", "346", "348", "352", "354", "356", "358", "360", "365", "366", "376", // the Caribbean
		"708", "722", "732", "750": // Central and South America
		return true
	case "208": // France
		return within("500", "509") || within("700", "719")
	case "214": // Spain
		return within("700", "709")
	case "374": // Trinidad and Tobago
		return within("130", "130") || within("140", "140")
	case "405": // India
		return within("025", "047") || within("750", "929")
	case "441": // Japan
		return within("200", "219")
	case "502": // Malaysia
		return within("150", "159")
	case "710": // Nicaragua
		return within("300", "300")
	case "714": // Panama
		return within("020", "020")
	case "738": // Guyana
		return within("002", "003") || within("040", "040")
	}
	return false
}
