/* A client of the provider socket of cbtc-ci-link, for C99 and C++ on Linux. The manual is docs/reference/c-client.md.
 *
 * It needs only the C library and has no global state. Use each client from one thread at a time. No call waits, except
 * cbtc_wait. All text is UTF-8, and names are given as they are, with no JSON escapes.
 */
#ifndef CBTC_CLIENT_H
#define CBTC_CLIENT_H

#if defined(__STRICT_ANSI__) && !defined(_POSIX_C_SOURCE)
#define _POSIX_C_SOURCE 200809L
#endif

#include <errno.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <time.h>
#include <unistd.h>

#include "cbtc_json.h"

#ifndef CLOCK_MONOTONIC
#error "include cbtc_client.h before any other header, or compile with -D_POSIX_C_SOURCE=200809L"
#endif

/* ---- The interface ---- */

typedef struct cbtc_client cbtc_client;

/* A link at one moment. Its times are on the clock of cbtc_now. All is zero unless the link is up. */
typedef struct {
    int up;
    double good_until;
    unsigned long cycle;
    int has_echo;
    unsigned long echo; /* the last of our cycles that the neighbour had heard */
    double echo_clock;  /* when that cycle began, at the earliest */
} cbtc_link;

/* Make a client, which connects in cbtc_poll. Returns NULL and sets errno if the path is too long or memory is short. */
static inline cbtc_client *cbtc_open(const char *socket_path);
/* Disconnect, so that every neighbour is sent the safe side, and free the client. */
static inline void cbtc_close(cbtc_client *client);

/* Connect if need be, read what has come, and go on writing. It ends the life of every string that was returned. */
static inline void cbtc_poll(cbtc_client *client);
/* Sleep for so long, and call cbtc_poll whenever there is work. */
static inline void cbtc_wait(cbtc_client *client, double seconds);
/* For a loop of your own: the socket to wait on, or -1; and whether to wait until it is writable too. */
static inline int cbtc_fd(const cbtc_client *client);
static inline int cbtc_is_writing(const cbtc_client *client);

/* The value of a field now: the neighbour's while that is valid, and otherwise the safe side. NULL means that the
 * daemon has not told of such a field, so take your own safe side. Ask at every use, and keep no answer. */
static inline const char *cbtc_get(const cbtc_client *client, const char *neighbour, const char *kind,
                                   const char *device, const char *field);
/* The same for an opaque kind, such as vendor_data, in hexadecimal. */
static inline const char *cbtc_get_data(const cbtc_client *client, const char *neighbour, const char *kind);
static inline cbtc_link cbtc_get_link(const cbtc_client *client, const char *neighbour);

/* Begin an empty snapshot, then set each field once, in any order. What is not set is sent as the safe side. */
static inline void cbtc_begin(cbtc_client *client);
static inline void cbtc_set(cbtc_client *client, const char *neighbour, const char *kind, const char *device,
                            const char *field, const char *value);
static inline void cbtc_set_data(cbtc_client *client, const char *neighbour, const char *kind, const char *hex);
/* Start to write the snapshot now, or drop it, and return whether it was started. The role is "main" or "standby". */
static inline int cbtc_publish(cbtc_client *client, const char *role);

/* Why there is no connection, or why snapshots are refused. NULL once that is over. */
static inline const char *cbtc_error(const cbtc_client *client);
/* Seconds on a clock that runs on while the host is suspended. */
static inline double cbtc_now(void);

/* ---- All the rest is private. The connection ---- */

#define CBTC_MAX_LINE (8 * 1024 * 1024)
#define CBTC_READ_SIZE 65536
#define CBTC_MAX_READS 64 /* in one cbtc_poll, so that it returns however fast lines come */
#define CBTC_RECONNECT_S 0.1
#define CBTC_CLOCK_EVERY_S 1.0
#define CBTC_MAX_OUTDATED_S 0.5
#define CBTC_CLOCK_BOOTTIME 7 /* Linux's number for it, which old C libraries do not name */

typedef struct cbtc_neighbour {
    struct cbtc_neighbour *next;
    cbtc_table safe;   /* the last line that had `safe_side`; it outlives the connection */
    cbtc_table newest; /* the last line on this connection */
    cbtc_link link;    /* what `newest` says */
    cbtc_buffer name;
} cbtc_neighbour;

struct cbtc_client {
    struct sockaddr_un address;
    int fd;
    double connect_at, clock_due_at;
    cbtc_buffer input; /* the start of a line */
    cbtc_table parsed;
    cbtc_neighbour *neighbours;
    cbtc_table snapshot; /* the one that is being made */
    cbtc_buffer output;  /* one line that has been started, or nothing */
    size_t written;
    int has_published; /* on this connection */
    int is_outdated;   /* the daemon has a snapshot, and a newer one was dropped */
    double outdated_at;
    char error[1024];
};

static inline struct timespec cbtc_read_clock(void)
{
    struct timespec time;
    if (clock_gettime(CBTC_CLOCK_BOOTTIME, &time) != 0)
        abort(); /* No value could run out. Linux has had this clock since 2.6.39, and the daemon needs it too. */
    return time;
}

static inline double cbtc_now(void)
{
    struct timespec time = cbtc_read_clock();
    return (double)time.tv_sec + (double)time.tv_nsec / 1e9;
}

static inline void cbtc_set_error(cbtc_client *client, const char *why)
{
    snprintf(client->error, sizeof client->error, "%s", why);
}

/* This ends the snapshot that the daemon has, and every value that came from it. */
static inline void cbtc_disconnect(cbtc_client *client, const char *why)
{
    if (why)
        cbtc_set_error(client, why);
    if (client->fd >= 0) {
        shutdown(client->fd, SHUT_RDWR); /* A forked child may hold the socket too. */
        close(client->fd);
    }
    client->fd = -1;
    client->connect_at = cbtc_now() + CBTC_RECONNECT_S;
    client->has_published = client->is_outdated = 0;
    cbtc_clear(&client->input);
    cbtc_clear(&client->output);
    for (cbtc_neighbour *neighbour = client->neighbours; neighbour; neighbour = neighbour->next)
        neighbour->link.up = 0;
}

static inline void cbtc_connect(cbtc_client *client)
{
    int room = CBTC_MAX_LINE; /* The kernel grants as much as net.core.wmem_max allows. */
    client->fd = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (client->fd < 0 || connect(client->fd, (struct sockaddr *)&client->address, sizeof client->address) != 0) {
        const char *reason = strerror(errno);
        snprintf(client->error, sizeof client->error, "cannot connect to %s: %s", client->address.sun_path, reason);
        cbtc_disconnect(client, NULL);
        return;
    }
    setsockopt(client->fd, SOL_SOCKET, SO_SNDBUF, &room, sizeof room);
    client->clock_due_at = 0;
}

/* Write as much of the line as the socket takes. If the daemon has left, reading finds that out, and its reason too. */
static inline void cbtc_flush(cbtc_client *client)
{
    if (!cbtc_is_writing(client))
        return;
    const char *rest = client->output.data + client->written;
    ssize_t sent = send(client->fd, rest, client->output.size - client->written, MSG_NOSIGNAL);
    if (sent > 0)
        client->written += (size_t)sent;
    if (client->written == client->output.size)
        cbtc_clear(&client->output);
}

/* Begin a line with our clock. It is printed as two integers, because %f follows the locale. */
static inline void cbtc_begin_line(cbtc_client *client)
{
    struct timespec time = cbtc_read_clock();
    char text[64];
    snprintf(text, sizeof text, "{\"clock\":%ld.%06ld", (long)time.tv_sec, (long)time.tv_nsec / 1000);
    cbtc_append_text(&client->output, text);
}

/* End the line and start to write it, now or never. The daemon dates a line by its first byte, so the rest may follow
 * late, but a line that was kept whole for later would pass for a new one. */
static inline int cbtc_send_line(cbtc_client *client)
{
    cbtc_append_text(&client->output, "}\n");
    if (client->output.failed || client->output.size > CBTC_MAX_LINE) {
        cbtc_disconnect(client, client->output.failed ? "out of memory" : "the snapshot exceeds the limit of 8 MiB");
        return 0;
    }
    client->written = 0;
    cbtc_flush(client);
    if (client->written == 0) {
        cbtc_clear(&client->output);
        return 0;
    }
    client->clock_due_at = cbtc_now() + CBTC_CLOCK_EVERY_S;
    return 1;
}

static inline cbtc_neighbour *cbtc_find_neighbour(const cbtc_client *client, const char *name)
{
    cbtc_neighbour *neighbour = name ? client->neighbours : NULL;
    while (neighbour && strcmp(neighbour->name.data, name) != 0)
        neighbour = neighbour->next;
    return neighbour;
}

static inline cbtc_neighbour *cbtc_add_neighbour(cbtc_client *client, const char *name)
{
    cbtc_neighbour *neighbour = (cbtc_neighbour *)calloc(1, sizeof *neighbour);
    if (!neighbour)
        return NULL;
    cbtc_append(&neighbour->name, name, strlen(name) + 1);
    if (neighbour->name.failed) {
        free(neighbour);
        return NULL;
    }
    neighbour->next = client->neighbours;
    client->neighbours = neighbour;
    return neighbour;
}

static inline unsigned long cbtc_cycle_number(const cbtc_entry *entry)
{
    int in_range = entry && entry->number >= 0 && entry->number <= 4294967295.0;
    return in_range ? (unsigned long)entry->number : 0;
}

static inline cbtc_link cbtc_link_of(const cbtc_table *line)
{
    const cbtc_entry *state = cbtc_member(line, "state", CBTC_TEXT);
    const cbtc_entry *good_until = cbtc_member(line, "good_until", CBTC_NUMBER);
    const cbtc_entry *echo = cbtc_member(line, "echo", CBTC_NUMBER);
    const cbtc_entry *echo_clock = cbtc_member(line, "echo_clock", CBTC_NUMBER);
    cbtc_link result = {0, 0, 0, 0, 0, 0};
    if (!state || strcmp(state->text, "up") != 0 || !good_until)
        return result;
    result.up = 1;
    result.good_until = good_until->number;
    result.cycle = cbtc_cycle_number(cbtc_member(line, "cycle", CBTC_NUMBER));
    if (echo && echo_clock) {
        result.has_echo = 1;
        result.echo = cbtc_cycle_number(echo);
        result.echo_clock = echo_clock->number;
    }
    return result;
}

/* Returns 0 if the line could not be taken. */
static inline int cbtc_take_line(cbtc_client *client, const char *text, size_t size)
{
    cbtc_table *line = &client->parsed;
    if (!cbtc_parse_line(line, text, size))
        return 0;
    const cbtc_entry *error = cbtc_member(line, "error", CBTC_TEXT);
    const cbtc_entry *name = cbtc_member(line, "neighbour", CBTC_TEXT);
    if (error)
        cbtc_set_error(client, error->text);
    if (!name)
        return 1;

    cbtc_neighbour *neighbour = cbtc_find_neighbour(client, name->text);
    if (!neighbour)
        neighbour = cbtc_add_neighbour(client, name->text);
    if (!neighbour)
        return 0;
    if (cbtc_member(line, "safe_side", CBTC_OBJECT) && !cbtc_parse_line(&neighbour->safe, text, size))
        return 0;
    int accepted = !client->has_published || cbtc_member(line, "snapshot_taken", CBTC_TRUE);
    if (accepted && !client->is_outdated)
        cbtc_set_error(client, "");
    neighbour->link = cbtc_link_of(line);
    cbtc_table older = neighbour->newest; /* Its memory serves for the next line. */
    neighbour->newest = *line;
    *line = older;
    return 1;
}

/* Read once, and return whether there may be more. */
static inline int cbtc_receive(cbtc_client *client)
{
    cbtc_buffer *input = &client->input;
    if (input->size > CBTC_MAX_LINE || !cbtc_reserve(input, CBTC_READ_SIZE)) {
        cbtc_disconnect(client, "a line from the daemon is too long");
        return 0;
    }
    char *fresh = input->data + input->size;
    ssize_t size = recv(client->fd, fresh, CBTC_READ_SIZE, 0);
    if (size < 0 && (errno == EAGAIN || errno == EINTR))
        return 0;
    if (size <= 0) {
        cbtc_disconnect(client, cbtc_error(client) ? NULL : "the daemon closed the connection");
        return 0;
    }
    char *start = input->data, *end = fresh + size;
    char *newline = (char *)memchr(fresh, '\n', (size_t)size);
    while (newline) {
        if (!cbtc_take_line(client, start, (size_t)(newline - start))) {
            cbtc_disconnect(client, "a line from the daemon is not valid JSON, or memory is short");
            return 0;
        }
        start = newline + 1;
        newline = (char *)memchr(start, '\n', (size_t)(end - start));
    }
    input->size = (size_t)(end - start);
    memmove(input->data, start, input->size);
    return 1;
}

/* The daemon must not go on sending a snapshot that the interlocking has tried to replace. */
static inline void cbtc_end_outdated_snapshot(cbtc_client *client)
{
    if (client->is_outdated && cbtc_now() - client->outdated_at >= CBTC_MAX_OUTDATED_S)
        cbtc_disconnect(client, "the daemon takes no new snapshot");
}

static inline cbtc_client *cbtc_open(const char *socket_path)
{
    cbtc_client *client;
    if (strlen(socket_path) >= sizeof client->address.sun_path) {
        errno = ENAMETOOLONG;
        return NULL;
    }
    client = (cbtc_client *)calloc(1, sizeof *client);
    if (!client)
        return NULL;
    client->address.sun_family = AF_UNIX;
    memcpy(client->address.sun_path, socket_path, strlen(socket_path));
    client->fd = -1;
    return client;
}

static inline void cbtc_close(cbtc_client *client)
{
    if (!client)
        return;
    cbtc_disconnect(client, NULL);
    while (client->neighbours) {
        cbtc_neighbour *neighbour = client->neighbours;
        client->neighbours = neighbour->next;
        cbtc_free_table(&neighbour->safe);
        cbtc_free_table(&neighbour->newest);
        free(neighbour->name.data);
        free(neighbour);
    }
    cbtc_free_table(&client->parsed);
    cbtc_free_table(&client->snapshot);
    free(client->input.data);
    free(client->output.data);
    free(client);
}

static inline void cbtc_poll(cbtc_client *client)
{
    cbtc_end_outdated_snapshot(client);
    if (client->fd < 0 && cbtc_now() >= client->connect_at)
        cbtc_connect(client);
    if (client->fd < 0)
        return;
    cbtc_flush(client);
    /* A client that only reads must give its clock too. It does so again and again, because a clock that the daemon
     * read late makes every good_until too early. */
    if (!cbtc_is_writing(client) && cbtc_now() >= client->clock_due_at) {
        cbtc_begin_line(client);
        cbtc_send_line(client);
    }
    for (int reads = 0; client->fd >= 0 && reads < CBTC_MAX_READS; reads++)
        if (!cbtc_receive(client))
            break;
}

static inline void cbtc_wait(cbtc_client *client, double seconds)
{
    double end = cbtc_now() + seconds;
    for (;;) {
        cbtc_poll(client);
        double left = end - cbtc_now();
        if (left <= 0)
            return;
        struct pollfd watched = {client->fd, POLLIN, 0};
        if (cbtc_is_writing(client))
            watched.events |= POLLOUT;
        poll(&watched, 1, 1 + (int)(1000 * (left < CBTC_RECONNECT_S ? left : CBTC_RECONNECT_S)));
    }
}

static inline int cbtc_fd(const cbtc_client *client)
{
    return client->fd;
}

static inline int cbtc_is_writing(const cbtc_client *client)
{
    return client->output.size > 0;
}

static inline const char *cbtc_error(const cbtc_client *client)
{
    return client->error[0] ? client->error : NULL;
}

/* ---- Values ---- */

/* The validity rule. */
static inline int cbtc_is_valid(const cbtc_neighbour *neighbour)
{
    return neighbour->link.up && cbtc_now() < neighbour->link.good_until;
}

static inline const char *cbtc_get(const cbtc_client *client, const char *neighbour, const char *kind,
                                   const char *device, const char *field)
{
    const cbtc_neighbour *known = cbtc_find_neighbour(client, neighbour);
    if (!known)
        return NULL;
    cbtc_entry received = {{"receive", kind, device, field, NULL}, CBTC_TEXT, NULL, 0};
    cbtc_entry safe_side = {{"safe_side", "receive", kind, device, field}, CBTC_TEXT, NULL, 0};
    const cbtc_entry *found =
        cbtc_is_valid(known) ? cbtc_find(&known->newest, &received) : cbtc_find(&known->safe, &safe_side);
    return found ? found->text : NULL;
}

static inline const char *cbtc_get_data(const cbtc_client *client, const char *neighbour, const char *kind)
{
    return cbtc_get(client, neighbour, kind, NULL, NULL);
}

static inline cbtc_link cbtc_get_link(const cbtc_client *client, const char *neighbour)
{
    const cbtc_neighbour *known = cbtc_find_neighbour(client, neighbour);
    cbtc_link safe = {0, 0, 0, 0, 0, 0};
    return known && cbtc_is_valid(known) ? known->link : safe;
}

/* ---- Snapshots ---- */

static inline void cbtc_begin(cbtc_client *client)
{
    cbtc_clear(&client->snapshot.strings);
    cbtc_clear(&client->snapshot.entries);
}

/* Keep one field: the number of its keys as a byte, each key, and the value. */
static inline void cbtc_keep_field(cbtc_client *client, const char *const *keys_and_value, char keys)
{
    cbtc_buffer *strings = &client->snapshot.strings;
    cbtc_append(strings, &keys, 1);
    for (int index = 0; index <= keys; index++) {
        if (keys_and_value[index])
            cbtc_append(strings, keys_and_value[index], strlen(keys_and_value[index]) + 1);
        else
            strings->failed = 1;
    }
}

static inline void cbtc_set(cbtc_client *client, const char *neighbour, const char *kind, const char *device,
                            const char *field, const char *value)
{
    const char *keys_and_value[] = {neighbour, kind, device, field, value};
    cbtc_keep_field(client, keys_and_value, 4);
}

static inline void cbtc_set_data(cbtc_client *client, const char *neighbour, const char *kind, const char *hex)
{
    const char *keys_and_value[] = {neighbour, kind, hex};
    cbtc_keep_field(client, keys_and_value, 2);
}

/* List and sort the fields that were kept, now that their strings move no more. Returns whether all are there. */
static inline int cbtc_list_fields(cbtc_table *snapshot)
{
    if (snapshot->strings.failed)
        return 0;
    for (size_t at = 0; at < snapshot->strings.size;) {
        cbtc_entry entry = {{NULL, NULL, NULL, NULL, NULL}, CBTC_TEXT, NULL, 0};
        int keys = snapshot->strings.data[at++];
        for (int depth = 0; depth < keys; depth++) {
            entry.path[depth] = snapshot->strings.data + at;
            at += strlen(entry.path[depth]) + 1;
        }
        entry.text = snapshot->strings.data + at;
        at += strlen(entry.text) + 1;
        cbtc_append(&snapshot->entries, &entry, sizeof entry);
    }
    cbtc_sort(snapshot);
    return !snapshot->entries.failed;
}

static inline int cbtc_send_snapshot(cbtc_client *client, const char *role)
{
    if (!role || !cbtc_list_fields(&client->snapshot)) {
        cbtc_disconnect(client, "the snapshot has a NULL in place of a name or a value, or memory is short");
        return 0;
    }
    cbtc_flush(client);
    if (client->fd < 0 || cbtc_is_writing(client))
        return 0;
    cbtc_begin_line(client);
    cbtc_append_text(&client->output, ",\"role\":");
    cbtc_append_string(&client->output, role);
    cbtc_append_text(&client->output, ",\"send\":");
    cbtc_append_table(&client->output, &client->snapshot);
    return cbtc_send_line(client);
}

static inline int cbtc_publish(cbtc_client *client, const char *role)
{
    int started = cbtc_send_snapshot(client, role);
    cbtc_begin(client); /* No snapshot is ever written twice. */
    if (started) {
        client->has_published = 1;
        client->is_outdated = 0;
    } else if (client->has_published && !client->is_outdated) {
        client->is_outdated = 1;
        client->outdated_at = cbtc_now();
    }
    cbtc_end_outdated_snapshot(client);
    return started;
}

#endif
