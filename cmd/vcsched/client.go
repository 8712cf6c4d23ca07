package main

import (
	"cmp"
	"net/http"
	"os"

	"github.com/spf13/cobra"

	"github.com/vcsched/vcsched/internal/cli/remote"
	"github.com/vcsched/vcsched/proto/vcsched/v1/vcschedv1connect"
)

// clientFlags say which cluster a command talks to, and as whom.
type clientFlags struct {
	addr, credentials string
}

func addClientFlags(cmd *cobra.Command) *clientFlags {
	flags := &clientFlags{}
	cmd.PersistentFlags().StringVar(&flags.addr, "addr", "",
		"a controller's `ADDRESS`, or the URL of 'vcsched dev' (default $VCSCHED_ADDR, or the remembered ones)")
	cmd.PersistentFlags().StringVar(&flags.credentials, "credentials", "",
		"the `FILE` of credentials (default $VCSCHED_CREDENTIALS, or the remembered ones)")
	return flags
}

func (f *clientFlags) connection() (*remote.Connection, error) {
	return remote.Connect(cmp.Or(f.addr, os.Getenv("VCSCHED_ADDR")), cmp.Or(f.credentials, os.Getenv("VCSCHED_CREDENTIALS")))
}

func (f *clientFlags) connect() (client *http.Client, baseURL string, err error) {
	connection, err := f.connection()
	if err != nil {
		return nil, "", err
	}
	return connection.Client, connection.BaseURL, nil
}

func (f *clientFlags) cluster() (vcschedv1connect.ClusterServiceClient, error) {
	client, baseURL, err := f.connect()
	if err != nil {
		return nil, err
	}
	return vcschedv1connect.NewClusterServiceClient(client, baseURL), nil
}
