// Command vcsched shares a cluster of Xen hosts fairly.
//
// It holds flags, wiring and printing only. root.go lists the commands. One that talks to a
// cluster is made by apiCommand, and does its work on a call, which has the client, the
// arguments and the choice between text and JSON.
package main

import (
	"context"
	"os"
	"os/signal"
	"syscall"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	// A second signal ends the process at once.
	context.AfterFunc(ctx, stop)
	os.Exit(run(ctx, os.Args[1:], os.Stdin, os.Stdout, os.Stderr))
}
