/* A small interlocking that uses the client in cbtc_client.h. It is C and C++ alike.
 *
 *     cc -O2 -o provider provider.c
 *     ./provider /run/cbtc-ci-link/I.provider.sock NEIGHBOUR THEIR_SIGNAL OUR_SIGNAL
 *
 * It shows green on our signal while the neighbour's is green, and red otherwise. It prints each aspect that it reads.
 */
#include "cbtc_client.h"

#define CYCLE_S 0.1
#define TEXT_SIZE 1024

static void print_if_changed(FILE *stream, char *shown, const char *text)
{
    if (*text && strcmp(text, shown) != 0) {
        fprintf(stream, "%s\n", text);
        fflush(stream);
    }
    snprintf(shown, TEXT_SIZE, "%s", text);
}

int main(int count, char **arguments)
{
    if (count != 5) {
        fprintf(stderr, "usage: %s SOCKET NEIGHBOUR THEIR_SIGNAL OUR_SIGNAL\n", arguments[0]);
        return 2;
    }
    const char *neighbour = arguments[2], *their_signal = arguments[3], *our_signal = arguments[4];
    char shown_aspect[TEXT_SIZE] = "", shown_error[TEXT_SIZE] = "";
    cbtc_client *client = cbtc_open(arguments[1]);
    if (!client) {
        perror(arguments[1]);
        return 2;
    }
    for (;;) {
        cbtc_wait(client, CYCLE_S);

        const char *theirs = cbtc_get(client, neighbour, "signals", their_signal, "aspect");
        if (!theirs)
            theirs = "failed"; /* The daemon has not told us of this signal. */

        cbtc_begin(client);
        cbtc_set(client, neighbour, "signals", our_signal, "aspect", strcmp(theirs, "green") == 0 ? "green" : "red");
        cbtc_publish(client, "main");

        const char *error = cbtc_error(client);
        print_if_changed(stdout, shown_aspect, theirs);
        print_if_changed(stderr, shown_error, error ? error : "");
    }
}
