package main

import (
	"cmp"
	"net/http"
	"os"

	"github.com/spf13/cobra"

	"github.com/vcsched/vcsched/proto/vcsched/v1/vcschedv1connect"
)

// clientFlags say which cluster a command talks to, and as whom.
type clientFlags struct {
	addr string
}

func addClientFlags(cmd *cobra.Command) *clientFlags {
	flags := &clientFlags{}
	cmd.PersistentFlags().StringVar(&flags.addr, "addr", "", "a controller's address, or the URL of 'vcsched dev' (default $VCSCHED_ADDR)")
	return flags
}

func (f *clientFlags) connect() (client *http.Client, baseURL string, err error) {
	addr := cmp.Or(f.addr, os.Getenv("VCSCHED_ADDR"))
	if addr == "" {
		return nil, "", usageErrorf("no cluster is known: give --addr")
	}
	return &http.Client{}, addr, nil
}

func (f *clientFlags) cluster() (vcschedv1connect.ClusterServiceClient, error) {
	client, baseURL, err := f.connect()
	if err != nil {
		return nil, err
	}
	return vcschedv1connect.NewClusterServiceClient(client, baseURL), nil
}
