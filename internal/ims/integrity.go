package ims

// The values of integrity-protected, by which the P-CSCF tells the home network how a REGISTER came (TS 24.229 7.2A.2).
const (
	IntegrityProtected   = "integrity-protected"
	ProtectedNo          = "no"
	ProtectedYes         = "yes"
	IPAssociationPending = "ip-assoc-pending"
	TLSPending           = "tls-pending"
	TLSYes               = "tls-yes"
	IPAssociationYes     = "ip-assoc-yes"
)
