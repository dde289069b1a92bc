import { type DueNotification, listDueNotifications, sendNotifications } from '../../reports/notify.js';
import type { AfterReleaseAction } from './action.js';

/** Tells each webhook of a release or a rollback, and of whatever else it has not heard of the build. */
export const notificationsAction: AfterReleaseAction<DueNotification> = {
  failure: 'A notification was not sent',
  isEnabled: ({ config }) => config.notify !== undefined,
  listTasks: listDueNotifications,
  perform: async (pipeline, build, due) => ({ notified: await sendNotifications(pipeline, build, due) }),
};
