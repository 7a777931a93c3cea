/* A complete client of the provider socket, with nothing but the C library.
 *
 *     cc -O2 -o provider provider.c
 *     ./provider /run/cbtc-ci-link/I.provider.sock NEIGHBOUR THEIR_SIGNAL OUR_SIGNAL
 *
 * It shows green on our signal while the neighbour's is green, and red otherwise. It prints each aspect that it reads.
 * Names must be written as JSON has them, without the quotes.
 */
#define _GNU_SOURCE
#include <errno.h>
#include <math.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <time.h>
#include <unistd.h>

#define CYCLE_S 0.1

static const char *neighbour, *their_signal, *our_signal;
static char aspect[32], safe_aspect[32] = "failed";
static double valid_until;                 /* on our clock */
static double clock_lead, last_written_at; /* our clock is at least clock_lead ahead of the daemon's */
static double last_read_at;                /* when we began to read the last line, or to connect */
static char input[1 << 23];
static size_t input_size;

static double now(void) /* This clock runs on while the host is suspended. */
{
    struct timespec t;
    clock_gettime(CLOCK_BOOTTIME, &t);
    return t.tv_sec + t.tv_nsec / 1e9;
}

/* The value of a key in a JSON object, or NULL. */
static const char *member(const char *at, const char *key)
{
    int depth = 0;
    for (; at && *at; at++) {
        if (*at == '"') {
            const char *start = ++at;
            while (*at && *at != '"')
                at += *at == '\\' && at[1] ? 2 : 1;
            if (!*at)
                break;
            if (depth == 1 && at[1] == ':' && (size_t)(at - start) == strlen(key) && !strncmp(start, key, at - start))
                return at + 2 + strspn(at + 2, " ");
        } else if (*at == '{') {
            depth++;
        } else if (*at == '}' && --depth == 0) {
            break;
        }
    }
    return NULL;
}

static int read_aspect(const char *state, char *word)
{
    const char *value = member(member(member(state, "signals"), their_signal), "aspect");
    return value && sscanf(value, "\"%31[a-z_]", word) == 1;
}

static void take_line(const char *line, double read_at)
{
    const char *name = member(line, "neighbour"), *written = member(line, "written_at");
    const char *valid_for = member(line, "valid_for");
    size_t length = strlen(neighbour);
    if (!name || !written || !valid_for) {
        fprintf(stderr, "%s\n", line); /* {"error": ...} */
        return;
    }
    /* The daemon reads its clock anew only after we have read all earlier lines. That ties its clock to ours. */
    double written_at = strtod(written, NULL);
    if (written_at != last_written_at && last_read_at - written_at > clock_lead)
        clock_lead = last_read_at - written_at;
    last_written_at = written_at;
    last_read_at = read_at;
    if (strncmp(name + 1, neighbour, length) || name[1 + length] != '"')
        return;
    read_aspect(member(member(line, "safe_side"), "receive"), safe_aspect); /* only in the first line */
    int up = strncmp(valid_for, "null", 4) && read_aspect(member(line, "receive"), aspect);
    valid_until = up ? written_at + clock_lead + strtod(valid_for, NULL) : -INFINITY;
}

static int connect_to(const char *path)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    int link = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0);
    snprintf(address.sun_path, sizeof address.sun_path, "%s", path);
    input_size = 0;
    clock_lead = last_written_at = -INFINITY;
    last_read_at = now();
    if (link >= 0 && connect(link, (struct sockaddr *)&address, sizeof address) == 0)
        return link;
    close(link);
    return -1;
}

/* These two return whether the connection is still good. */
static int receive(int link)
{
    double read_at = now();
    ssize_t size = recv(link, input + input_size, sizeof input - input_size, 0);
    if (size <= 0)
        return size < 0 && (errno == EAGAIN || errno == EINTR);
    char *line = input, *end = input + input_size + size, *newline;
    for (; (newline = memchr(line, '\n', end - line)); line = newline + 1) {
        *newline = '\0';
        take_line(line, read_at);
    }
    memmove(input, line, input_size = end - line);
    return input_size < sizeof input;
}

static int publish(int link, const char *ours)
{
    char line[1024];
    int size = snprintf(line, sizeof line,
                        "{\"role\": \"main\", \"send\": {\"%s\": {\"signals\": {\"%s\": {\"aspect\": \"%s\"}}}}}\n",
                        neighbour, our_signal, ours);
    /* Now or never: a line that is kept for later would pass for a new one. Closing ends the older ones. */
    return size < (int)sizeof line && send(link, line, size, MSG_NOSIGNAL) == size;
}

int main(int count, char **arguments)
{
    char shown[32] = "";
    int link = -1;
    if (count != 5) {
        fprintf(stderr, "usage: %s SOCKET NEIGHBOUR THEIR_SIGNAL OUR_SIGNAL\n", arguments[0]);
        return 2;
    }
    neighbour = arguments[2], their_signal = arguments[3], our_signal = arguments[4];
    for (;;) {
        int good = link >= 0 || (link = connect_to(arguments[1])) >= 0;
        for (double due = now() + CYCLE_S, left; (left = due - now()) > 0;)
            if (poll(&(struct pollfd){.fd = good ? link : -1, .events = POLLIN}, 1, 1 + (int)(left * 1000)) > 0)
                good = receive(link);

        /* THE RULE: past its validity, and without a connection, a value is its safe side. Ask at every use. */
        const char *theirs = good && now() < valid_until ? aspect : safe_aspect;

        if (strcmp(theirs, shown)) {
            puts(strcpy(shown, theirs));
            fflush(stdout);
        }
        if (!good || !publish(link, strcmp(theirs, "green") ? "red" : "green")) {
            close(link);
            link = -1;
            valid_until = -INFINITY;
        }
    }
}
