/* Calls the C client as told: one call on each line of input, with tabs between the words, and one line in answer. */
#include "cbtc_client.h"

#include <locale.h>

static void answer(const char *text)
{
    if (text)
        printf("=%s", text);
}

static void call(cbtc_client *client, char **word)
{
    if (strcmp(word[0], "poll") == 0) {
        cbtc_poll(client);
    } else if (strcmp(word[0], "wait") == 0) {
        cbtc_wait(client, atoi(word[1]) / 1000.0);
    } else if (strcmp(word[0], "get") == 0) {
        answer(cbtc_get(client, word[1], word[2], word[3], word[4]));
    } else if (strcmp(word[0], "get_data") == 0) {
        answer(cbtc_get_data(client, word[1], word[2]));
    } else if (strcmp(word[0], "get_link") == 0) {
        cbtc_link got = cbtc_get_link(client, word[1]);
        printf("=%d %.0f %lu %d %lu %.0f", got.up, got.good_until * 1e6, got.cycle, got.has_echo, got.echo,
               got.echo_clock * 1e6);
    } else if (strcmp(word[0], "begin") == 0) {
        cbtc_begin(client);
    } else if (strcmp(word[0], "set") == 0) {
        cbtc_set(client, word[1], word[2], word[3], word[4], word[5]);
    } else if (strcmp(word[0], "set_data") == 0) {
        cbtc_set_data(client, word[1], word[2], word[3]);
    } else if (strcmp(word[0], "publish") == 0) {
        answer(cbtc_publish(client, word[1]) ? "yes" : NULL);
    } else if (strcmp(word[0], "is_writing") == 0) {
        answer(cbtc_is_writing(client) ? "yes" : NULL);
    } else if (strcmp(word[0], "is_connected") == 0) {
        answer(cbtc_fd(client) >= 0 ? "yes" : NULL);
    } else if (strcmp(word[0], "error") == 0) {
        answer(cbtc_error(client));
    } else if (strcmp(word[0], "shrink_socket") == 0) { /* Hosts differ in how much a socket holds. */
        int room = 65536;
        setsockopt(cbtc_fd(client), SOL_SOCKET, SO_SNDBUF, &room, sizeof room);
    } else if (strcmp(word[0], "decimal_point") == 0) {
        answer(localeconv()->decimal_point);
    } else {
        abort();
    }
}

int main(int count, char **arguments)
{
    char line[4096];
    cbtc_client *client = count == 2 ? cbtc_open(arguments[1]) : NULL;
    if (!client)
        return 2;
    setlocale(LC_ALL, "");
    while (fgets(line, sizeof line, stdin)) {
        char *word[6];
        for (int index = 0; index < 6; index++)
            word[index] = strtok(index == 0 ? line : NULL, "\t\n");
        call(client, word);
        puts("");
        fflush(stdout);
    }
    cbtc_close(client);
    return 0;
}
