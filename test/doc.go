// Package test holds the end-to-end tests. They build the program and run it against peers on loopback.
//
// A typical test makes scripted SIP peers with peer, starts "mayday serve" with serve, sends a request from one peer
// and checks what arrives at another. See call_test.go. All that a test starts is stopped when it ends.
//
//	go test ./test                            all but the long tests
//	go test ./test -run Scripts/check_report  one script
//	go test -tags long ./test/...             also the load, fault, soak and VM tests
//
// # The harness
//
//	main_test.go                   builds the program once
//	race_test.go                   fails a test if one of its processes has a data race; tests that it does
//	script_test.go                 runs testdata/script with testscript; the scripts' own commands
//	harness_process_test.go        launch, mayday, eventually: starts any program and reads its output
//	harness_server_test.go         serve: "mayday serve", with its restart, reload and admin API
//	harness_network_test.go        peer, serveBoth and the like: addresses, and the usual configurations and maps
//	harness_subscriber_test.go     serveVisited: a P-CSCF with a scripted home network, and phones that register there
//	harness_simulators_test.go     a caller and a PSAP that act by themselves, for many calls
//	harness_handset_test.go        dial: "mayday call" against a scripted P-CSCF
//	harness_handset_ipsec_test.go  the same with IPsec, in this process
//	harness_ipsec_phone_test.go    serveIPsec: a P-CSCF with IPsec in this process, and scripted phones for it
//	harness_ipsec_kernel_test.go   the fake kernel of those two
//	harness_namespace_test.go      isolated: a network and mounts of the test's own
//	harness_tshark_test.go         startCapture: what tshark makes of the traffic
//	harness_browser_test.go        Chromium, for the console
//
// Every other file tests the subject in its name, and keeps that subject's helpers.
//
// # Where a new test goes
//
// A test that runs commands and reads their output is a script in testdata/script. One that exchanges messages is Go,
// and calls t.Parallel. One that needs many calls or much time goes behind the build tag long, which .ci/run sets:
//
//	under_load_test.go  floods, and thousands of calls
//	faults_test.go      killed nodes, lost packets and a full disk
//	upgrade_test.go     the state and calls of an earlier release, taken over by this one
//	soak/               leaks, and data races under load
//	vm/                 IPsec on a real kernel, in QEMU
//
// With -race, the program is built with the race detector too. Only tests that call underLoad, and vm, run it without.
package test
